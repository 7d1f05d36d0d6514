import { existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { setImmediate as nextTurn } from "node:timers/promises";
import { decodeJwt } from "jose";
import { describe, expect, it, vi } from "vitest";
import { directFetch } from "../../../client/transport.ts";
import { scratchDir } from "../../support/cli.ts";
import { fileWorkload, gateway, runFenced, spawnFenced, useWorld } from "../../support/client-world.ts";
import { methodFor, oidc } from "../../support/workloads.ts";

const world = useWorld();
const eventually = (check) => vi.waitFor(check, { timeout: 40_000 });
const down = () => new Response(null, { status: 503, headers: { "retry-after": "0" } });

describe("--out", () => {
  it("survives a rotated source and an outage, and a reader never sees a partial or empty file", async () => {
    const { file, env } = await fileWorkload(world);
    const method = await methodFor(world, oidc, { allowed_subjects: ["job:.*"] });
    const front = await gateway(world, { expires_in: 2 });
    const out = join(scratchDir(), "token");
    const agent = spawnFenced(
      ["agent", "--out", out, "--url", front.url, "--client-id", method.client_id],
      env,
    );
    const subject = () => decodeJwt(readFileSync(out, "utf8")).workload.subject;
    await eventually(() => expect(subject()).toBe("job:ledger"));
    expect(statSync(out).mode & 0o777).toBe(0o600);

    const seen = new Set();
    const reader = (async () => {
      for (; agent.child.exitCode === null && !agent.child.signalCode; await nextTurn())
        seen.add(readFileSync(out, "utf8"));
    })();

    // Caught halfway through a rotation that is not atomic.
    writeFileSync(file, "");
    await eventually(() => expect(agent.output.stderr).toContain("is empty"));
    writeFileSync(file, await oidc.token(world, { subject: "job:rotated" }));
    await eventually(() => expect(subject()).toBe("job:rotated"));

    front.misbehave(down);
    await eventually(() => expect(agent.output.stderr).toContain("answered 503"));
    writeFileSync(file, await oidc.token(world, { subject: "job:recovered" }));
    expect(subject()).toBe("job:rotated");
    front.recover();
    await eventually(() => expect(subject()).toBe("job:recovered"));

    agent.child.kill("SIGTERM");
    const { code, stdout, stderr } = await agent.ended;
    await reader;
    expect({ code, stdout }).toEqual({ code: 0, stdout: "" });
    expect(stderr).not.toContain("eyJ");
    expect(seen.size).toBeGreaterThanOrEqual(3);
    // An ES256 signature has 86 characters.
    for (const content of seen) expect(content).toMatch(/^[\w-]+\.[\w-]+\.[\w-]{86}$/);
    expect(readdirSync(dirname(out))).toEqual(["token"]);
  }, 180_000);

  it("waits for a method that refuses at first, and brings back a removed file", async () => {
    const { method, env } = await fileWorkload(world, { disabled: true });
    const out = join(scratchDir(), "token");
    const { output } = spawnFenced(["agent", "--out", out], env);
    await eventually(() => expect(output.stderr).toContain("Request id"));
    expect(existsSync(out)).toBe(false);
    await world.client.admin("PATCH", `/methods/${method.id}`, { disabled: false });
    const token = await eventually(() => readFileSync(out, "utf8"));
    rmSync(out);
    expect(await eventually(() => readFileSync(out, "utf8"))).toBe(token);
  });

  it.each([
    ["Pass --out", () => []],
    ["own credential", (file) => ["--out", file]],
    ["plain file", (file) => ["--out", dirname(file)]],
    ["cannot be written", (file) => ["--out", `${file}-missing/token`]],
    ["needs --imds-port", (file) => ["--out", `${file}-out`, "--imds-resource", "api://a"]],
    ["port is in use", () => ["--imds-port", new URL(world.issuer).port]],
  ])("does not start, and says: %s", async (message, flags) => {
    const { file, env } = await fileWorkload(world);
    const { code, stderr } = await runFenced(["agent", ...flags(file)], env);
    expect(code).toBe(2);
    expect(stderr).toContain(message);
  });
});

describe("--imds-port", () => {
  const PATH = "/metadata/identity/oauth2/token?api-version=2018-02-01&resource=api://ledger";

  async function startAgent(flags = [], fields = {}) {
    const { method, env } = await fileWorkload(world, fields);
    const { output } = spawnFenced(["agent", "--imds-port", "0", ...flags], env);
    const url = await eventually(() => /on (http:\/\/127\.0\.0\.1:\d+)\n/.exec(output.stderr)[1]);
    async function ask(path = PATH, headers = { metadata: "true" }, method = "GET") {
      const reply = await directFetch()(url + path, { method, headers });
      return { status: reply.status, headers: reply.headers, body: await reply.json() };
    }
    return { method, url, ask };
  }

  it("gives @azure/identity's ManagedIdentityCredential a token", async () => {
    const { method, url } = await startAgent();
    const script = `import { ManagedIdentityCredential } from "@azure/identity";
      const credential = new ManagedIdentityCredential({ clientId: "${crypto.randomUUID()}" });
      console.log(JSON.stringify(await credential.getToken("api://ledger/.default")));`;
    const command = [process.execPath, "--input-type=module", "--eval", script];
    const app = await runFenced(
      [],
      { AZURE_POD_IDENTITY_AUTHORITY_HOST: url },
      { command, cwd: resolve(".") },
    );
    expect(app.code, app.stderr).toBe(0);
    const { token, expiresOnTimestamp } = JSON.parse(app.stdout);
    expect(decodeJwt(token).method_id).toBe(method.id);
    expect(Math.abs(expiresOnTimestamp / 1000 - decodeJwt(token).exp)).toBeLessThan(120);
  });

  it("answers in IMDS's shape, and refuses what IMDS refuses", async () => {
    const { ask } = await startAgent(["--imds-resource", "api://ledger/"]);
    const digits = expect.stringMatching(/^\d+$/);
    const { body, headers } = await ask();
    expect(body).toMatchObject({
      resource: "api://ledger",
      token_type: "Bearer",
      expires_in: digits,
      expires_on: digits,
      not_before: digits,
    });
    expect(headers.get("cache-control")).toBe("no-store");
    expect((await ask(`/${PATH.replace("?", "/?")}`)).body.access_token).toBe(body.access_token);

    const refused = {
      "no Metadata header": await ask(PATH, {}),
      "Metadata: false": await ask(PATH, { metadata: "false" }),
      "X-Forwarded-For": await ask(PATH, { metadata: "true", "x-forwarded-for": "192.0.2.1" }),
      Forwarded: await ask(PATH, { metadata: "true", forwarded: "for=192.0.2.1" }),
      "a rebound name": await ask(PATH, { metadata: "true", host: "rebound.example" }),
      "no resource": await ask(PATH.replace(/&.*/, "")),
      "no api-version": await ask(PATH.replace("api-version", "v")),
      "another resource": await ask(PATH.replace("ledger", "vault")),
    };
    for (const [name, reply] of Object.entries(refused)) {
      expect([reply.status, Object.keys(reply.body)], name).toEqual([400, ["error", "error_description"]]);
    }
    expect((await ask("/metadata/instance")).status).toBe(404);
    expect((await ask(PATH, { metadata: "true" }, "POST")).status).toBe(405);
  });

  it("tells an outage, which SDKs retry, from a refusal", async () => {
    const front = await gateway(world);
    front.misbehave(down);
    const { ask } = await startAgent(["--url", front.url, "--retries", "0"], { disabled: true });
    expect((await ask()).status).toBe(503);
    front.recover();
    await eventually(async () => expect((await ask()).body.error_description).toContain("Request id"));
    expect((await ask()).status).toBe(400);
  });
});
