import { copyFileSync, cpSync, existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { ClassicLevel } from "classic-level";
import { decodeJwt, decodeProtectedHeader } from "jose";
import { describe, expect, it } from "vitest";
import { nodeFetch } from "../../functions/runtime/node/fetch.ts";
import { startServer } from "../../functions/runtime/node/server.ts";
import { adminCli } from "../support/admin-cli.ts";
import { comparable } from "../support/backups.ts";
import { scratchDir } from "../support/cli.ts";
import { createClient } from "../support/client.ts";
import { signInAs, startIdentityProvider } from "../support/identity-provider.ts";
import { forThisTest } from "../support/lifetime.ts";
import { isActive } from "../support/oauth.ts";
import { person, statusOf } from "../support/people.ts";
import { listsOf } from "../support/seen-world.ts";

/** A copy of a fixture's data directory. Format 1 has its store as a list of entries. */
async function dataDirOf(format: string) {
  const [fixture, dataDir] = [join("test/fixtures", format), scratchDir()];
  if (existsSync(join(fixture, "data"))) {
    cpSync(join(fixture, "data"), dataDir, { recursive: true });
    return dataDir;
  }
  copyFileSync(join(fixture, "signing-keys.json"), join(dataDir, "signing-keys.json"));
  const entries = JSON.parse(readFileSync(join(fixture, "store.json"), "utf8"));
  const level = new ClassicLevel(join(dataDir, "store"), { valueEncoding: "json" });
  await level.batch(entries.map(([key, value]) => ({ type: "put", key, value })));
  await level.close();
  return dataDir;
}

// What a release wrote must open in every later one. Never edit a fixture: add a folder for a new format.
describe.each(readdirSync("test/fixtures").filter((name) => name.startsWith("format-")))(
  "what was stored in %s",
  (format) => {
    const pathOf = (name: string) => join("test/fixtures", format, name);
    const text = (name: string) => readFileSync(pathOf(name), "utf8");
    const facts = JSON.parse(text("facts.json"));

    async function start(dataDir: string) {
      const reviewers = [];
      async function cluster(_url, { headers }) {
        reviewers.push(headers.authorization);
        return Response.json({ status: {} }, { status: 201 });
      }
      const { issuer, env } = facts;
      const server = await forThisTest(
        startServer({
          port: 0,
          dataDir,
          issuer,
          env,
          now: () => facts.now + 1000,
          fetch: cluster,
          log: () => undefined,
        }),
      );
      return { server, reviewers, client: createClient({ ...server, adminToken: facts.adminToken }) };
    }

    /** Returns a token that it has issued. */
    async function expectWhole({ server, client, reviewers }) {
      expect(comparable((await adminCli(server)("backup")).stdout)).toEqual(comparable(text("backup.json")));
      expect((await client.admin("GET", "/whoami")).body.name).toBe("ops-peer");
      await client.admin("POST", "/methods/1/check");
      expect(reviewers).toEqual(["Bearer fixture-reviewer-token"]);
      expect((await client.send("/issuers/lab/openid/v1/jwks")).body.keys).toHaveLength(1);
      const { cv_jwt } = (await client.login({ client_id: facts.clientId, oidc_token: facts.credential }))
        .body;
      expect(decodeJwt(cv_jwt)).toMatchObject({
        sub: "5:job:ledger",
        aud: "urn:tokenferry:app:42",
        scope: "read",
        tags: ["prod"],
      });
      return cv_jwt;
    }

    it("restores from its backup", async () => {
      const deployment = await start(scratchDir());
      expect(
        (await adminCli(deployment.server)("restore -", { input: text("backup.json") })).stdout,
      ).toContain("The restore is complete");
      await expectWhole(deployment);
    });

    it("opens from its data directory, with its key, history and pending approval", async () => {
      const deployment = await start(await dataDirOf(format));
      const { admin } = deployment.client;
      expect(decodeProtectedHeader(await expectWhole(deployment)).kid).toBe(facts.kid);
      // With the entry of the backup that was just taken.
      expect(await adminCli(deployment.server).json("audit verify")).toMatchObject({
        ok: true,
        entries: (facts.auditEntries ?? 18) + 1,
      });
      expect((await admin("GET", `/refusals/${facts.refusedRequest}`)).body.reason).toBe("malformed_token");
      const feed = (await admin("GET", "/refusals?all=true")).body.items;
      const refusal = feed.find(({ request_id }) => request_id === facts.refusedRequest);
      expect((await admin("GET", `/methods/${refusal.method_id}/refusals`)).body.items).toContainEqual(
        refusal,
      );
      expect((await admin("POST", "/approvals/1/approve")).body.status).toBe("approved");
      expect((await admin("GET", "/methods/3")).body.disabled).toBe(false);
    });
  },
);

describe("what format 2 added", () => {
  const facts = JSON.parse(readFileSync("test/fixtures/format-2/facts.json", "utf8"));

  async function start(env = {}) {
    const options = { port: 0, issuer: facts.issuer, env, now: () => facts.now + 1000, log: () => undefined };
    const server = await forThisTest(startServer({ ...options, dataDir: await dataDirOf("format-2") }));
    return (adminToken = facts.adminToken) => createClient({ ...server, adminToken }).admin;
  }

  it("knows its kept bootstrap token, and takes no replaced token for one", async () => {
    const as = await start({ TOKENFERRY_ADMIN_TOKEN: facts.replacedToken });
    expect((await as(facts.env.TOKENFERRY_ADMIN_TOKEN)("GET", "/whoami")).body.kind).toBe("bootstrap");
    expect((await as(facts.replacedToken)("GET", "/whoami")).status).toBe(401);
  });

  it("knows the token that a workload asked with", async () => {
    const admin = (await start())();
    await admin("POST", "/revocations", { jti: facts.askingJti });
    expect((await admin("POST", "/approvals/2/approve")).body.message).toContain("has been revoked");
  });

  it("knows how a deleted method was left", async () => {
    const { state, ...record } = facts.deletedRecord;
    const { body } = await (await start())()("POST", "/restore", {
      ...record,
      state: { ...state, disabled: false },
    });
    expect(body.after).toMatchObject({ disabled: true, version: 2 });
  });
});

it("what format 3 added shapes a token, and keeps the tokens of a lost connection ended", async () => {
  const facts = JSON.parse(readFileSync("test/fixtures/format-3/facts.json", "utf8"));
  const { issuer, env, adminToken, shaped } = facts;
  const options = { port: 0, issuer, env, now: () => facts.now + 1000, log: () => undefined };
  const server = await forThisTest(startServer({ ...options, dataDir: await dataDirOf("format-3") }));
  const client = createClient({ ...server, adminToken });

  const { cv_jwt } = (await client.login({ ...shaped.login, resource: "sts.amazonaws.com" })).body;
  expect(decodeProtectedHeader(cv_jwt).typ).toBe("JWT");
  expect(decodeJwt(cv_jwt)).toMatchObject({
    aud: "sts.amazonaws.com",
    sub: "ci:job:ledger",
    team: { kind: "oidc_generic" },
  });
  const states = [cv_jwt, shaped.endedToken].map((token) =>
    isActive({ client }, { token: shaped.introspector }, token),
  );
  expect(await Promise.all(states)).toEqual([true, false]);
  const twin = await client.admin("POST", "/methods/5/validate", {
    token_subject: "ci:x",
    other_app_connection_ids: [shaped.connectionId],
  });
  expect(twin.body.warnings.join()).toContain("the same subject as shaped");
});

it("what format 4 added lists and previews its workloads, and keeps its blocks", async () => {
  const facts = JSON.parse(readFileSync("test/fixtures/format-4/facts.json", "utf8"));
  const { issuer, env, adminToken, seen } = facts;
  const options = { port: 0, issuer, env, now: () => facts.now + 1000, log: () => undefined };
  const server = await forThisTest(startServer({ ...options, dataDir: await dataDirOf("format-4") }));
  const client = createClient({ ...server, adminToken });
  const read = async (path: string) => (await client.admin("GET", path)).body;

  expect(await read("/workloads?q=job:")).toMatchObject({ retention_days: 90, incomplete: false });
  expect((await read(`/workloads?method_id=${seen.methodId}`)).items).toMatchObject([
    { subject: "job:blocked", block_id: 1 },
    { subject: "job:kept", claims: { team: "red" }, block_id: null },
    { subject: "job:lifted", block_id: null },
  ]);
  expect((await read(`/methods/${seen.methodId}`)).workload_count).toBe(3);
  const preview = await client.admin("POST", `/methods/${seen.methodId}/preview`, {
    config: { subject: "*", custom_claim_rules: { team: "red" } },
  });
  expect(listsOf(preview.body)).toEqual({
    kept: ["job:kept"],
    lost: ["job:lifted"],
    gained: ["other"],
    still_refused: ["job:blocked"],
  });

  const statuses = seen.credentials.map(
    async (oidc_token) => (await client.login({ method_id: seen.methodId, oidc_token })).status,
  );
  expect(await Promise.all(statuses)).toEqual([401, 200, 200]);
  const states = seen.tokens.map((token) =>
    isActive({ client }, { token: facts.shaped.introspector }, token),
  );
  expect(await Promise.all(states)).toEqual([false, true, false]);
});

it("what format 5 added knows its people, their sessions and suspensions, its batch and its chain", async () => {
  const facts = JSON.parse(readFileSync("test/fixtures/format-5/facts.json", "utf8"));
  const { issuer, adminToken, people } = facts;
  const provider = await forThisTest(startIdentityProvider(issuer, { issuer: people.provider }));
  const fetch = (url, init) => nodeFetch(url.replace(people.provider, provider.url), init);
  const env = { ...facts.env, TOKENFERRY_ADMIN_TOKEN: people.oldBootstrapToken, TOKENFERRY_RECOVERY: "true" };
  const options = {
    port: 0,
    issuer,
    env,
    fetch,
    allowLoopback: true,
    now: () => facts.now + 1000,
    log: () => undefined,
  };
  const server = await forThisTest(startServer({ ...options, dataDir: await dataDirOf("format-5") }));
  const as = (adminToken: string) => createClient({ ...server, adminToken });

  expect((await adminCli(server, adminToken)(`audit verify --head ${people.auditHead}`)).code).toBe(0);
  expect((await as(people.oldBootstrapToken).admin("GET", "/whoami")).body.permissions).not.toContain(
    "recover",
  );
  expect(await statusOf(as(people.cutOffToken))).toBe(401);
  const { id } = (await as(people.commandToken).admin("GET", "/whoami")).body;
  expect((await person({ target: server, provider }, "ada")).id).toBe(id);
  expect((await signInAs(server, provider, "ben")).reply.text).toContain("Reason suspended");
  const { body } = await as(people.commandToken).admin("POST", `/approvals/${people.batchId}/approve`);
  expect(body).toMatchObject({ status: "approved", changes_made: 2 });
});

it("what format 6 added keeps its rules, its subjects, and the keys that it fetched with its own CA", async () => {
  const facts = JSON.parse(readFileSync("test/fixtures/format-6/facts.json", "utf8"));
  const { issuer, env, adminToken, machines } = facts;
  const entries = [];
  const fetch = () => Promise.reject(new Error("The issuer is down."));
  const options = {
    port: 0,
    issuer,
    env,
    fetch,
    now: () => facts.now + 1000,
    log: (entry) => entries.push(entry),
  };
  const server = await forThisTest(startServer({ ...options, dataDir: await dataDirOf("format-6") }));
  const client = createClient({ ...server, adminToken, logs: () => entries });
  const method = { id: machines.methodId };
  const { admitted, bot, oneGroup } = machines.credentials;

  expect((await client.admin("GET", `/workloads?method_id=${method.id}`)).body.items).toMatchObject([
    { subject: "svc-ledger" },
  ]);
  const preview = await client.admin("POST", `/methods/${method.id}/preview`, {
    config: { subject_claim: "actor" },
  });
  expect(listsOf(preview.body).lost).toEqual(["svc-ledger"]);
  const verdicts = [admitted, bot, oneGroup].map((oidc_token) => client.verdict(method, { oidc_token }));
  expect(await Promise.all(verdicts)).toEqual(["200", "401 claim_not_allowed", "401 claim_not_allowed"]);
});
