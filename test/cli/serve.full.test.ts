import { readFileSync, statSync, writeFileSync } from "node:fs";
import { request } from "node:http";
import { join } from "node:path";
import { describe, expect, it, vi } from "vitest";
import { COMMANDS } from "../../cli/commands.ts";
import { runCli, scratchDir, spawnServe } from "../support/cli.ts";
import { createClient } from "../support/client.ts";

function clientOf({ url }, dataDir: string) {
  return createClient({ issuer: url, adminToken: readFileSync(join(dataDir, "admin-token"), "utf8").trim() });
}

describe("tokenferry serve", () => {
  it("shows the admin token on the first start alone, and keeps its keys and records", async () => {
    const dataDir = scratchDir();
    const first = await spawnServe(dataDir);
    const token = /TOKENFERRY_ADMIN_TOKEN=(\S+)/.exec(first.output.stderr)[1];
    const client = createClient({ issuer: first.url, adminToken: token });
    const connection = await client.createConnection();
    const keys = (await client.send("/.well-known/jwks.json")).body;
    first.child.kill("SIGTERM");
    expect(await first.ended).toMatchObject({ code: 0, stdout: expect.not.stringContaining(token) });
    for (const name of ["admin-token", "secret", "signing-keys.json"]) {
      expect(statSync(join(dataDir, name)).mode & 0o777).toBe(0o600);
    }

    const second = await spawnServe(dataDir);
    const again = clientOf(second, dataDir);
    expect(second.output.stderr).not.toContain(token);
    expect((await again.admin("GET", `/app-connections/${connection.id}`)).body).toEqual(connection);
    expect((await again.send("/.well-known/jwks.json")).body).toEqual(keys);
  });

  it("finishes a running request after SIGTERM", async () => {
    const serve = await spawnServe(scratchDir());
    const login = request(`${serve.url}/workload-identity/login`, {
      method: "POST",
      headers: { expect: "100-continue" },
    });
    const status = new Promise((resolve) =>
      login.on("response", (reply) => resolve(reply.resume().statusCode)),
    );
    await new Promise((resolve) => login.on("continue", resolve).flushHeaders());

    serve.child.kill("SIGTERM");
    await vi.waitFor(() => expect(fetch(`${serve.url}/healthz`)).rejects.toThrow(), { timeout: 10_000 });
    login.end('{"method_id": 1, "oidc_token": "x"}');
    expect(await status).toBe(401);
    const { code, stdout } = await serve.ended;
    expect([code, JSON.parse(stdout).reason]).toEqual([0, "unknown_method"]);
  });

  it("loses no acknowledged write to kill -9", async () => {
    const dataDir = scratchDir();
    const acknowledged = [];
    for (let round = 1; round <= 3; round++) {
      const serve = await spawnServe(dataDir);
      const client = clientOf(serve, dataDir);
      const writer = async (name: number) => {
        for (let n = 0; n < 100; n++) {
          const reply = await client.admin("POST", "/app-connections", { name: `${round}-${name}-${n}` });
          if (reply.status === 201 && acknowledged.push(reply.body) === round * 25)
            serve.child.kill("SIGKILL");
        }
      };
      await Promise.allSettled([1, 2, 3, 4].map(writer));
      expect((await serve.ended).signal).toBe("SIGKILL");
    }
    const { body } = await clientOf(await spawnServe(dataDir), dataDir).admin(
      "GET",
      "/app-connections?limit=1000",
    );
    expect(body.items).toEqual(expect.arrayContaining(acknowledged));
  });

  it.each([
    [{ TOKENFERRY_ADMIN_TOKEN: "short" }, [], "TOKENFERRY_ADMIN_TOKEN must have at least 32"],
    [{ TOKENFERRY_SECRET: "short" }, [], "TOKENFERRY_SECRET must have at least 32"],
    [{ TOKENFERRY_ISSUER: "id.example.com" }, [], "TOKENFERRY_ISSUER must be"],
    [{ TOKENFERRY_ALLOW_LOOPBACK: "maybe" }, [], "TOKENFERRY_ALLOW_LOOPBACK must be true or false"],
    [{}, ["--port", "http"], "--port must be a number"],
    [{}, ["--datadir", "x"], "Did you mean --data-dir?"],
  ])("names a wrong setting: %j %j", async (env, args, message) => {
    const { code, stderr } = await runCli(["serve", "--port", "0", "--data-dir", scratchDir(), ...args], {
      env,
    });
    expect([code, stderr]).toEqual([2, expect.stringContaining(message)]);
  });

  it("names a data directory or port that is in use, and still shows the token on the start that works", async () => {
    const [busyDir, freshDir] = [scratchDir(), scratchDir()];
    const { url } = await spawnServe(busyDir);
    expect((await runCli(["serve", "--port", "0", "--data-dir", busyDir])).stderr).toContain(
      "Another process is using",
    );
    expect((await runCli(["serve", "--port", new URL(url).port, "--data-dir", freshDir])).stderr).toContain(
      "the port is in use",
    );
    expect((await spawnServe(freshDir)).output.stderr).toContain("TOKENFERRY_ADMIN_TOKEN=");
  });

  it("never replaces a damaged key file", async () => {
    const dataDir = scratchDir();
    writeFileSync(join(dataDir, "signing-keys.json"), '{"format": 1, "keys": [{"d": "half of a key');
    const { code, stderr } = await runCli(["serve", "--port", "0", "--data-dir", dataDir]);
    expect([code, stderr]).toEqual([2, expect.stringContaining("signing-keys.json is damaged")]);
    expect(readFileSync(join(dataDir, "signing-keys.json"), "utf8")).toContain("half of a key");
  });
});

it.each(Object.keys(COMMANDS))("tokenferry %s --help has an example", async (name) => {
  const { code, stdout } = await runCli([name, "--help"]);
  expect([code, stdout]).toEqual([0, expect.stringMatching(/Examples?:\n.*tokenferry /s)]);
});
