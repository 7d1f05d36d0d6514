import { readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { COMMANDS } from "../../cli/commands.ts";
import { runCli } from "../support/cli.ts";
import { signedIn } from "../support/console.ts";
import { forThisTest } from "../support/lifetime.ts";
import { startTestService } from "../support/service.ts";

it("--help lists each command once, under those who use it", async () => {
  const { code, stdout } = await runCli(["--help"]);
  const listed = [...stdout.matchAll(/^For (.*):\n((?: {2}.*\n)+)/gm)].flatMap(([, users, rows]) =>
    rows.match(/(?<=^ {2})\S+/gm).map((name) => [name, users]),
  );
  expect([code, listed.map(([name]) => name)]).toEqual([0, Object.keys(COMMANDS)]);
  expect(Object.fromEntries(listed)).toMatchObject({
    token: expect.stringContaining("workloads"),
    apply: expect.stringContaining("admins"),
    serve: expect.stringContaining("operators"),
  });
});

it("--version and the console show the package's version, which a stranger is not shown", async () => {
  const { version } = JSON.parse(readFileSync("package.json", "utf8"));
  expect((await runCli(["--version"])).stdout).toBe(`${version}\n`);

  const service = await forThisTest(startTestService());
  expect((await (await signedIn(service)).get("/methods")).text).toContain(`Tokenferry ${version}`);
  const signIn = await service.client.send("/console/sign-in");
  expect([signIn.status, signIn.text]).toEqual([200, expect.not.stringContaining(version)]);
});
