import * as fc from "fast-check";
import { CompactSign, decodeJwt } from "jose";
import { describe, expect, it } from "vitest";
import { narrowRegexes, narrowWildcards } from "../../../../shared/identity/common/proposal.ts";
import { RegexList } from "../../../../shared/policy/regex.ts";
import { matchesWildcard } from "../../../../shared/policy/wildcard.ts";
import { textOf } from "../../../support/arbitraries.ts";
import { GRANTS, generatedAudience, namedAdmin, postForm } from "../../../support/oauth.ts";
import { listsOf, startSeenWorld } from "../../../support/seen-world.ts";
import { oidc } from "../../../support/workloads.ts";

async function start(config = {}, fields = {}) {
  const world = await startSeenWorld();
  const method = await world.wide(config, fields);
  const lists = async (patch) => listsOf(await world.preview(method, patch));
  return {
    ...world,
    method,
    lists,
    seen: (subject: string, ...more) => world.login(method, subject, ...more),
  };
}

describe("a preview", () => {
  it("cannot tell when keys or their like change, unless a rule settles it, and calls no issuer", async () => {
    const world = await start();
    const { seen, lists, oidc: issuer, clock } = world;
    await seen("job:a");
    await seen("job:b");
    clock.advance({ hours: 48 });
    const requests = issuer.requests.length;
    for (const change of [
      { jwks: issuer.keys.jwks() },
      { jwks_uri: issuer.jwksUri },
      { single_use: true },
      { max_token_age_seconds: 600 },
    ])
      expect(await lists({ config: { ...change, subject: "job:a" } })).toEqual({
        unknown: ["job:a"],
        lost: ["job:b"],
      });
    expect(
      (await world.preview(world.method, { config: { jwks_uri: issuer.jwksUri } })).unknown[0].reason,
    ).toContain("jwks_uri");
    expect(await lists({ description: "a", token_ttl_seconds: 60, config: { single_use: false } })).toEqual({
      kept: ["job:a", "job:b"],
    });
    expect(issuer.requests).toHaveLength(requests);
  });

  it("cannot tell for a claim that was too large to keep, and only for that", async () => {
    const { seen, lists } = await start();
    await seen("job:a", { groups: Array.from({ length: 900 }, (_, n) => `group-${n}`), team: "red" });
    const withRules = (custom_claim_rules) => lists({ config: { custom_claim_rules } });
    expect(await withRules({ groups: "group-7" })).toEqual({ unknown: ["job:a"] });
    expect(await lists({ token_claims: { first: "{{ claims.groups }}" } })).toEqual({ unknown: ["job:a"] });
    expect(await withRules({ groups: "group-7", team: "blue" })).toEqual({ lost: ["job:a"] });
    expect(await withRules({ absent: "a" })).toEqual({ lost: ["job:a"] });
    expect(await withRules({ team: "red" })).toEqual({ kept: ["job:a"] });
  });

  it("does not lose again a workload that an earlier change or a block has shut out", async () => {
    const { seen, lists, client, method } = await start();
    for (const name of ["a", "b", "c"]) await seen(`job:${name}`);
    await client.admin("PATCH", `/methods/${method.id}`, { config: { allowed_subjects: ["job:[ac]"] } });
    await client.admin("POST", "/blocks", { method_id: method.id, subject: "job:c" });
    expect(await lists({ description: "a" })).toEqual({ kept: ["job:a"], still_refused: ["job:b", "job:c"] });
    expect(await lists({ config: { allowed_subjects: null } })).toEqual({
      kept: ["job:a"],
      gained: ["job:b"],
      still_refused: ["job:c"],
    });
  });

  it("gains neither a forged token nor one that had expired", async () => {
    const world = await start();
    const [header, payload] = (await oidc.token(world, { subject: "other:forged" })).split(".");
    await world.client.login({
      method_id: world.method.id,
      oidc_token: `${header}.${payload}.${"A".repeat(86)}`,
    });
    await world.seen("other:late", { exp: Math.floor(world.clock.now() / 1000) - 100 });
    for (let again = 0; again < 2; again++) await world.seen("other:real");
    expect(await world.lists({ config: { subject: "other:*" } })).toEqual({
      gained: ["other:real"],
      still_refused: ["other:late"],
    });
  });

  it("knows a login by the connection's client id, and the connections' own changes", async () => {
    const world = await start({ expected_audience: undefined });
    const { client, method, lists, read } = world;
    const own = await read(`/app-connections/${method.app_connection_id}`);
    const other = await client.createConnection({ scopes: own.scopes });
    for (const [subject, owner] of [
      ["job:a", own],
      ["job:b", method],
    ]) {
      const jwt = await oidc.token(world, { subject, audience: generatedAudience(world, owner) });
      const reply = await postForm(client, "/oauth/token", {
        ...GRANTS.exchange(jwt),
        client_id: owner.client_id,
        scope: "ledger:read",
      });
      expect(reply.status).toBe(200);
    }
    const both = ["job:a", "job:b"];
    expect(await lists({})).toEqual({ kept: both });
    expect(await lists({ app_connection_id: other.id })).toEqual({ lost: ["job:a"], kept: ["job:b"] });
    const withOwn = (change) => lists({ app_connections: [{ id: own.id, ...change }] });
    expect(await withOwn({ disabled: true })).toEqual({ lost: both });
    expect(await withOwn({ scopes: ["ledger:write"] })).toEqual({ lost: both });
    expect(await withOwn({ require_binding: ["dpop"] })).toEqual({ lost: both });
    expect((await read(`/app-connections/${own.id}`)).version).toBe(1);
  });

  it("knows whom it would lock out of the connection's other methods, and so does a new method's", async () => {
    const world = await start({ subject: "job:a" });
    const { client, method, wide, read, preview } = world;
    const other = await wide({ subject: "job:b" });
    const { id, client_id } = await read(`/app-connections/${method.app_connection_id}`);
    const through = async (subject: string) =>
      (
        await postForm(client, "/oauth/token", {
          ...GRANTS.exchange(await oidc.token(world, { subject })),
          client_id,
        })
      ).status;
    expect([await through("job:a"), await through("job:b")]).toEqual([200, 200]);

    const widening = { config: { subject: "job:*" } };
    const lost = [{ subject: "job:a", method_id: method.id, checks: [{ name: "one_method" }] }];
    expect(await preview(other, widening)).toMatchObject({ kept: [{ subject: "job:b" }], lost });
    const twin = { name: "twin", type: oidc.type, app_connection_id: id, config: method.config };
    expect((await client.admin("POST", "/methods/preview", twin)).body.lost).toMatchObject(lost);
    const withOwnKeys = { ...twin, config: { ...twin.config, jwks: world.oidc.keys.jwks() } };
    expect(listsOf((await client.admin("POST", "/methods/preview", withOwnKeys)).body)).toEqual({
      unknown: ["job:a"],
    });

    await client.admin("PATCH", `/methods/${other.id}`, widening);
    expect([await through("job:a"), await through("job:b")]).toEqual([400, 200]);
    expect((await preview(other, { config: { subject: "job*" } })).lost).toEqual([]);
  });

  it("goes by the first login after a change, and by times however they are written", async () => {
    const world = await start({ custom_claim_rules: { env: "old" } });
    await world.seen("job:a", { env: "old" });
    await world.client.admin("PATCH", `/methods/${world.method.id}`, {
      config: { custom_claim_rules: { env: "new" } },
    });
    await world.seen("job:a", { env: "new" });
    const claims = JSON.stringify(
      decodeJwt(await oidc.token(world, { subject: "job:b", claims: { env: "new" } })),
    );
    const oidc_token = await new CompactSign(Buffer.from(claims.replace(/"exp":\d+/, "$&.0")))
      .setProtectedHeader({ alg: "ES256" })
      .sign(world.oidc.keys.current.privateKey);
    await world.client.login({ method_id: world.method.id, oidc_token });
    expect(await world.lists({ disabled: true })).toEqual({ lost: ["job:a", "job:b"] });
  });

  it("refuses a patch that could not be saved, and is open to a viewer", async () => {
    const world = await start();
    const { admin } = await namedAdmin(world, "viewer");
    const path = `/methods/${world.method.id}/preview`;
    expect((await admin("POST", path, { config: { subjects: "a" } })).body.message).toContain(
      "Did you mean subject?",
    );
    expect((await admin("POST", path, { app_connections: [{ disabled: true }] })).status).toBe(400);
    expect((await admin("POST", "/methods/99/preview", {})).status).toBe(404);
    expect((await admin("POST", path, {})).status).toBe(200);
  });
});

describe("tightening", () => {
  const tighten = async ({ read, method }) => read(`/methods/${method.id}/tighten`);

  it("names one subject, then a few, and merges many by their longest shared starts", async () => {
    const world = await start();
    await world.seen("job:a.b:main");
    expect((await tighten(world)).patch).toEqual({ version: 1, config: { subject: "job:a.b:main" } });
    await world.seen("job:*");
    expect((await tighten(world)).patch.config).toEqual({
      subject: null,
      allowed_subjects: ["^job:\\*$", "job:a\\.b:main"],
    });
    for (let n = 0; n < 30; n++) await world.seen(`job:ledger:run/${n}`);
    const { after, preview } = await tighten(world);
    expect(after.allowed_subjects).toEqual(["^job:\\*$", "job:a\\.b:main", "^job:ledger:run/.+$"]);
    expect(preview.kept).toHaveLength(32);
  });

  it("leaves out those that are blocked, and keeps the other rules", async () => {
    const world = await start({ custom_claim_rules: { ref: "refs/*" } });
    for (const name of ["a", "b"]) await world.seen(`job:${name}`, { ref: "refs/heads/main" });
    await world.client.admin("POST", "/blocks", { method_id: world.method.id, subject: "job:b" });
    const { after, notes } = await tighten(world);
    expect(after).toMatchObject({ subject: "job:a", custom_claim_rules: { ref: "refs/*" } });
    expect(notes.join()).toContain("1 blocked workload");
  });

  it("pins a vendor's claims where each run has another subject", async () => {
    const world = await start();
    const claims = { organization_slug: "acme", pipeline_slug: "ledger", build_branch: "main", step_key: "" };
    for (const commit of ["1", "2"]) await world.seen(`job:commit:${commit}`, claims);
    const { patch } = await tighten(world);
    expect(patch.config).toEqual({
      custom_claim_rules: { organization_slug: "acme", pipeline_slug: "ledger", build_branch: "main" },
    });
  });

  it("gives entries that admit each value, and nothing that the old rule refused", async () => {
    const values = fc.uniqueArray(textOf("ab:/.", 7, 3), { minLength: 60, maxLength: 120 });
    const entries = fc.array(
      fc.tuple(textOf("ab:/*", 3), fc.constantFrom("*", "*", "", "*a")).map((parts) => parts.join("")),
      { minLength: 2, maxLength: 6 },
    );
    let merged = 0;
    await fc.assert(
      fc.asyncProperty(values, entries, fc.boolean(), async (all, wildcards, isRegex) => {
        const old = isRegex ? wildcards.map((entry) => entry.replaceAll("*", ".*")) : wildcards;
        const admits = async (list: string[], value: string) =>
          isRegex
            ? new RegexList(list).matchesAny([value], () => undefined)
            : list.some((entry) => matchesWildcard(entry, value));
        const wasAdmitted = await Promise.all(all.map((value) => admits(old, value)));
        const seen = all.filter((_value, index) => wasAdmitted[index] && index % 4 > 0);
        const narrowed = (isRegex ? narrowRegexes : narrowWildcards)(seen, [
          { syntax: isRegex ? "regex" : "wildcard", entries: old },
        ]);
        merged += Number(narrowed.length < seen.length);
        for (const [index, value] of all.entries())
          if (seen.includes(value) || !wasAdmitted[index])
            expect(await admits(narrowed, value), value).toBe(wasAdmitted[index]);
      }),
      { seed: 20_261_224, numRuns: 100 },
    );
    expect(merged).toBeGreaterThan(10);
  });
});
