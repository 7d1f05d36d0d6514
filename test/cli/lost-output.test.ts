import { statSync } from "node:fs";
import { join, resolve } from "node:path";
import { expect, it } from "vitest";
import { adminCli } from "../support/admin-cli.ts";
import { scratchDir, spawnCli, spawnServe } from "../support/cli.ts";
import { createClient } from "../support/client.ts";
import { forThisTest } from "../support/lifetime.ts";
import { startTestService } from "../support/service.ts";

const INTO_SMALL_FILE = [
  "sh",
  "-c",
  'ulimit -f 1; exec "$@" >out',
  "sh",
  process.execPath,
  resolve("cli/main.ts"),
];

it.each(["backup", "audit --json"])("fails %s when its file takes only the first part", async (command) => {
  const service = await forThisTest(startTestService());
  for (let n = 0; n < 2; n++) await service.client.createConnection({ description: "x".repeat(900) });
  const cli = adminCli(service);
  expect(await cli(command, { command: INTO_SMALL_FILE })).toMatchObject({
    code: 1,
    stderr: "tokenferry: The output cannot be written (EFBIG), so it is incomplete.\n",
  });
  expect(statSync(join(cli.cwd, "out")).size).toBeGreaterThan(0);
});

it("takes a reader that has left for no error", async () => {
  const { child, ended } = spawnCli(["--help"]);
  child.stdout.destroy();
  expect(await ended).toMatchObject({ code: 0, stderr: "" });
});

it("serves on, and stops cleanly, when the readers of stdout and stderr have left", async () => {
  const { child, url, ended } = await spawnServe(scratchDir());
  child.stdout.destroy();
  child.stderr.destroy();
  const client = createClient({ issuer: url });
  for (let n = 0; n < 20; n++)
    expect((await client.login({ method_id: 1, oidc_token: "x" })).status).toBe(401);
  child.kill("SIGTERM");
  expect((await ended).code).toBe(0);
});
