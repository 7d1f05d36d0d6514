import {
  chmodSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { join, resolve } from "node:path";
import { decodeJwt } from "jose";
import { describe, expect, it } from "vitest";
import { startOidcIssuer } from "../../../cli/demo/stand-ins/oidc.ts";
import { stsError } from "../../../cli/demo/stand-ins/sts.ts";
import { scratchDir } from "../../support/cli.ts";
import { fileWith, fileWorkload, gateway, runFenced, useWorld } from "../../support/client-world.ts";
import { startAws } from "../../support/clouds/aws.ts";
import { forThisTest } from "../../support/lifetime.ts";
import { awsKeys, githubTokenService } from "../../support/platforms.ts";
import { startTestService } from "../../support/service.ts";
import { ACCOUNT, aws as awsWorkload, methodFor, oidc } from "../../support/workloads.ts";

// The helpers that kubectl, Google's libraries and AWS's start anew for each call.

const world = useWorld();

async function setUp(fields = {}) {
  const { env, ...workload } = await fileWorkload(world, fields);
  const cache = join(scratchDir(), "cache");
  const run = (args: string, more = {}) =>
    runFenced(args.split(" "), { ...env, TOKENFERRY_CACHE_DIR: cache, ...more });
  async function token(args = "", more = {}) {
    const { code, stdout, stderr } = await run(`token --format kubectl ${args}`.trim(), more);
    expect(code, stderr).toBe(0);
    return JSON.parse(stdout).status.token;
  }
  return { ...workload, cache, run, token };
}

describe("token --format", () => {
  it("kubectl echoes the version that was asked for, and reports the expiry a minute early", async () => {
    const { run } = await setUp();
    const apiVersion = "client.authentication.k8s.io/v1beta1";
    const reply = JSON.parse(
      (await run("token --format kubectl", { KUBERNETES_EXEC_INFO: JSON.stringify({ apiVersion }) })).stdout,
    );
    expect(reply).toMatchObject({ apiVersion, kind: "ExecCredential" });
    const margin = decodeJwt(reply.status.token).exp - Date.parse(reply.status.expirationTimestamp) / 1000;
    expect(Math.abs(margin - 60)).toBeLessThan(3);
  });

  it("google writes its output file, and nothing to stderr, whatever goes wrong", async () => {
    const { run, cache, method } = await setUp();
    mkdirSync(cache, { mode: 0o755 });
    const GOOGLE_EXTERNAL_ACCOUNT_OUTPUT_FILE = join(scratchDir(), "output.json");
    const type = "urn:ietf:params:oauth:token-type:id_token";
    const good = await run("token --format=google", {
      GOOGLE_EXTERNAL_ACCOUNT_OUTPUT_FILE,
      GOOGLE_EXTERNAL_ACCOUNT_TOKEN_TYPE: type,
    });
    expect([good.code, good.stderr, JSON.parse(good.stdout)]).toMatchObject([
      0,
      "",
      { version: 1, success: true, token_type: type },
    ]);
    expect(readFileSync(GOOGLE_EXTERNAL_ACCOUNT_OUTPUT_FILE, "utf8")).toBe(good.stdout.trim());

    const down = await gateway(world);
    down.misbehave(() => new Response("", { status: 503 }));
    await world.client.admin("PATCH", `/methods/${method.id}`, { disabled: true });
    for (const [args, exitCode, code] of [
      ["--retries 0", 3, "401"],
      ["--scop x", 2, "400"],
      ["--json", 2, "400"],
      [`--retries 1 --url ${down.url}`, 4, "503"],
    ]) {
      const { stdout, ...ending } = await run(`token --format google ${args}`);
      expect([ending, JSON.parse(stdout)]).toMatchObject([
        { code: exitCode, stderr: "" },
        { version: 1, success: false, code },
      ]);
    }
  });
});

describe("the cache", () => {
  it("gives a token again only for the same URL, method, resource, scope, tags and credential", async () => {
    const other = await world.client.createConnection();
    const { token, file, cache } = await setUp({ tags: ["a"], other_app_connection_ids: [other.id] });
    const first = await token();
    const differences = [
      `--url ${(await gateway(world)).url}`,
      `--method-id ${(await methodFor(world, oidc)).id}`,
      `--resource ${other.audience}`,
      "--scope ledger:read",
      "--tags a",
      "--no-cache",
    ];
    const tokens = [first];
    for (const difference of differences) tokens.push(await token(difference));
    expect(decodeJwt(tokens[3]).aud).toBe(other.audience);
    expect(await token()).toBe(first);
    writeFileSync(file, await oidc.token(world, { claims: { jti: "next" } }));
    expect(new Set([...tokens, await token()]).size).toBe(differences.length + 2);

    const modes = [cache, ...readdirSync(cache).map((name) => join(cache, name))].map(
      (path) => statSync(path).mode & 0o777,
    );
    expect(modes).toEqual([0o700, ...Array(7).fill(0o600)]);
  });

  it("knows a GitHub job by its claims, and an AWS workload by its key", async () => {
    const { token } = await setUp();
    const notAFile = { TOKENFERRY_TOKEN_FILE: "" };
    const job = { ...notAFile, ...(await githubTokenService(world)).env, TOKENFERRY_AUDIENCE: world.issuer };
    expect(await token("", job)).toBe(await token("", job));

    const { client_id } = await methodFor(world, awsWorkload);
    const session = () => ({
      ...notAFile,
      ...awsKeys(world.sts.assumeRole({ account: ACCOUNT, role: "ledger-etl" })),
      AWS_ENDPOINT_URL_STS: world.sts.url,
      TOKENFERRY_CLIENT_ID: client_id,
    });
    const one = session();
    const first = await token("", one);
    expect([await token("", one), await token("", session())].map((each) => each === first)).toEqual([
      true,
      false,
    ]);
  });

  it("drops what is half used up, from the future or damaged, and leaves other files", async () => {
    const { token, cache } = await setUp();
    const seen = [await token()];
    const path = join(cache, readdirSync(cache)[0]);
    const entry = JSON.parse(readFileSync(path, "utf8"));
    expect(Math.abs(entry.staleAt - entry.storedAt - 1_800_000)).toBeLessThan(5000);
    writeFileSync(join(cache, "notes.json"), "");
    const stale = JSON.stringify({ ...entry, staleAt: Date.now() });
    for (const text of [
      stale,
      JSON.stringify({ ...entry, storedAt: Date.now() + 60_000 }),
      "{",
      '{"format":2}',
    ]) {
      writeFileSync(path, text);
      seen.push(await token());
    }
    expect(new Set(seen).size).toBe(5);
    writeFileSync(path, stale);
    await token("--scope ledger:read");
    expect(readdirSync(cache).map((name) => name.split("-")[0])).toEqual(["notes.json", "tokenferry"]);
  });

  it("is not used in a directory that others can enter, or behind a link, and its absence is no failure", async () => {
    const { token, run, cache } = await setUp();
    const first = await token();
    const link = join(scratchDir(), "link");
    symlinkSync(cache, link);
    expect(await token("", { TOKENFERRY_CACHE_DIR: link })).not.toBe(first);
    expect(await token("", { TOKENFERRY_CACHE_DIR: join(fileWith(""), "below") })).not.toBe(first);
    chmodSync(cache, 0o750);
    const { stdout, stderr } = await run("token --format kubectl");
    expect([stdout.includes(first), stderr]).toEqual([false, expect.stringContaining("with mode 0700")]);
  });
});

describe("aws-credentials", () => {
  async function setUpAws(config = {}) {
    const service = await forThisTest(startTestService({ issuer: "https://id.example.com" }));
    const own = {
      service,
      client: service.client,
      issuer: service.issuer,
      oidc: await forThisTest(startOidcIssuer()),
    };
    const { id } = await own.client.createConnection({ audience: "sts.amazonaws.com" });
    const method = await methodFor(own, oidc, config, { app_connection_id: id });
    const aws = await startAws(service);
    const env = {
      ...aws.env,
      TOKENFERRY_URL: service.url,
      TOKENFERRY_CLIENT_ID: method.client_id,
      TOKENFERRY_TOKEN_FILE: fileWith(await oidc.token(own)),
      TOKENFERRY_CACHE_DIR: join(scratchDir(), "cache"),
    };
    const run = (args: string, more = {}) =>
      runFenced(`aws-credentials ${args}`.split(" "), { ...env, ...more });
    return { aws, service, run, role: aws.addOpenRole("deploy", "sts.amazonaws.com") };
  }

  it("prints credential_process output, and caches it by role, session options and endpoint", async () => {
    const { aws, service, run, role } = await setUpAws();
    const credentials = async (args, more) => JSON.parse((await run(`--role-arn ${args}`, more)).stdout);
    const first = await credentials(role);
    expect(Object.keys(first)).toEqual([
      "Version",
      "AccessKeyId",
      "SecretAccessKey",
      "SessionToken",
      "Expiration",
      "AccountId",
    ]);
    expect(first).toMatchObject({
      Version: 1,
      AccountId: ACCOUNT,
      Expiration: expect.stringMatching(/^\d{4}-.*:\d\dZ$/),
    });
    expect(await credentials(role)).toEqual(first);

    await credentials(aws.addOpenRole("other", "sts.amazonaws.com"));
    await credentials(`${role} --session-name nightly`);
    const short = await credentials(`${role} --duration-seconds 900`);
    expect(Date.parse(short.Expiration) - Date.now()).toBeLessThan(900_000);
    const { jti } = service.logs().find(({ event }) => event === "login");
    expect(aws.sessions.map(({ name }) => name)).toEqual([
      `tokenferry-${jti}`,
      expect.any(String),
      "nightly",
      expect.any(String),
    ]);

    const elsewhere = await startAws(service);
    elsewhere.addOpenRole("deploy", "sts.amazonaws.com");
    await credentials(role, elsewhere.env);
    expect(elsewhere.sessions).toHaveLength(1);
  });

  it("tries STS again with the token that it has, so a single-use credential is enough", async () => {
    const { aws, run, role } = await setUpAws({ single_use: true });
    aws.misbehave((request) =>
      aws.requests.length === 1 ? stsError(request, 400, "IDPCommunicationError", "") : undefined,
    );
    expect((await run(`--role-arn ${role}`)).code).toBe(0);
    expect(aws.requests).toHaveLength(2);
  });

  it("refuses wrong settings before any call", async () => {
    const { aws, run, role } = await setUpAws();
    const cases = [
      ["--retries 0", {}, "--role-arn must be a role's ARN"],
      [`--role-arn ${role} --session-name a:b`, {}, "--session-name must be"],
      [`--role-arn ${role} --duration-seconds 60`, {}, "from 900 to 43200"],
      [`--role-arn ${role} --resource=`, {}, "resource is empty"],
      [`--role-arn ${role}`, { AWS_ENDPOINT_URL_STS: "http://sts.invalid" }, "must use https"],
    ];
    for (const [args, env, problem] of cases)
      expect(await run(args, env)).toMatchObject({
        code: 2,
        stdout: "",
        stderr: expect.stringContaining(problem),
      });
    expect(aws.requests).toEqual([]);
  });

  it("does not call itself without end through its own profile, and says how to name another", async () => {
    const { run, role } = await setUpAws();
    const starts = fileWith("");
    const command = `echo started >> ${starts}; ${process.execPath} ${resolve("cli/main.ts")} aws-credentials --role-arn ${role}`;
    const AWS_CONFIG_FILE = fileWith(`[profile deploy]\ncredential_process = sh ${fileWith(command)}\n`);
    const { code, stderr } = await run(`--role-arn ${role}`, {
      AWS_CONFIG_FILE,
      AWS_PROFILE: "deploy",
      TOKENFERRY_SOURCE: "aws",
    });
    expect([code, stderr]).toEqual([2, expect.stringContaining("cannot be its source too")]);
    // The SDK's chain tries a profile's process in two of its steps.
    expect(readFileSync(starts, "utf8")).toMatch(/^(started\n){1,2}$/);
  });
});
