import { RE2Set } from "re2js";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { startOidcIssuer } from "../../../cli/demo/stand-ins/oidc.ts";
import { oidcSaveChecks } from "../../../shared/identity/oidc_generic/save-checks.ts";
import { RegexList } from "../../../shared/policy/regex.ts";
import { createPace } from "../../../shared/util/pace.ts";
import { ordinaryRegexes, REGEXES_PAST_A_LIMIT, times } from "../../support/costly-rules.ts";
import { GRANTS, postForm } from "../../support/oauth.ts";
import { startWorld } from "../../support/provider-world.ts";
import { restoreWithConfig } from "../../support/stored-methods.ts";
import { methodFor, oidc } from "../../support/workloads.ts";

// These count work. test/shared/policy/rule-costs.full.test.ts measures time and memory.

function spyOn(object, name: string) {
  const spy = vi.spyOn(object, name);
  onTestFinished(() => spy.mockRestore());
  return spy;
}

const idp = (rules) => ({ expected_issuer: "https://idp.example.com", ...rules });

describe("a regex is judged before it is compiled", () => {
  it.each([
    ["counted repeats", `(?:${"a".repeat(200)}){1000}`, "size is 202,000, and at most 1,100"],
    ["nested repeats", "((a{10}){10}b){10}", "size is 1,230,"],
    ["a repeat behind flags", "(?:abc)(?s){300}", "size is 1,500,"],
    ["a repeat behind a class that ends early", "([!-[:a:]{600}]){1,2}|.{600}", "size is 1,8"],
    ["Unicode classes", `[${"\\pL".repeat(300)}]`, "size is 4,500,"],
    ["folded ranges", `(?i)[${"B-𞥂".repeat(100)}]`, "size is 62,592,"],
    ["counts past all numbers", `${"(".repeat(60)}a${"){999999}".repeat(60)}`, "size is over a billion"],
  ])("%s", async (_what, entry, message) => {
    const { client } = await startWorld();
    const parsed = spyOn(RE2Set.prototype, "add");
    const reply = await client.saveMethod("oidc_generic", idp({ allowed_subjects: ["job:.+", entry] }));
    expect(reply.body.message).toMatch(/^config\.allowed_subjects\[1\]: is too costly/);
    expect(reply.body.message).toContain(message);
    expect(parsed).not.toHaveBeenCalled();
  });

  it("with the method's others, in which plain text counts for nothing", async () => {
    const { client } = await startWorld();
    const save = (make) => client.saveMethod("oidc_generic", idp({ allowed_subjects: times(301, make) }));
    expect((await save((n) => `${1000 + n}.{996}`)).body.message).toContain(
      "add up to 301,000, and at most 300,000",
    );
    expect((await save((n) => `${n}${"a".repeat(1000)}`)).status).toBe(201);
  });
});

it("saves 1,000 ordinary regexes, analyses them once, and compiles only those that a subject could match", async () => {
  const world = await startWorld({ oidc: startOidcIssuer });
  const analysed = spyOn(oidcSaveChecks, "warnings");
  const method = await methodFor(world, oidc, { allowed_subjects: ordinaryRegexes() });
  await world.client.admin("PATCH", `/methods/${method.id}`, { name: "renamed" });
  expect((await world.client.admin("GET", "/methods")).body.items[0].warnings).toEqual([]);
  expect(analysed).toHaveBeenCalledTimes(1);

  const compiled = spyOn(RE2Set.prototype, "compile");
  const verdictOf = async (ref: string) =>
    world.client.verdict(
      method,
      await oidc.credential(world, { subject: `repo:acme/service-999:ref:refs/heads/${ref}` }),
    );
  expect([await verdictOf("release-1.2"), await verdictOf("dev")]).toEqual([
    "200",
    "401 subject_not_allowed",
  ]);
  expect(compiled).toHaveBeenCalledTimes(1);
});

it("gives a preview its own warnings, not those of the stored method or of an earlier preview", async () => {
  const { client } = await startWorld();
  const { id } = await client.createMethod("oidc_generic", idp({ subject: "job:a" }));
  const preview = async (subject: string) =>
    (await client.admin("POST", `/methods/${id}/validate`, { config: { subject } })).body.warnings.length;
  expect([await preview("*"), await preview("job:b")]).toEqual([1, 0]);
});

it("keeps a bounded share of one list's regexes, and of all lists'", async () => {
  const compiled = spyOn(RE2Set.prototype, "compile");
  const compiledBy = async (list: RegexList) => {
    compiled.mockClear();
    await list.matchesAny(["x"], createPace());
    return compiled.mock.calls.length;
  };
  const [first, second, third] = times(3, (list) => new RegexList(times(70, (n) => `.{1000}${list}-${n}`)));
  expect([await compiledBy(first), await compiledBy(first)]).toEqual([70, 0]);
  expect([await compiledBy(second), await compiledBy(third), await compiledBy(first)]).toEqual([70, 70, 70]);

  const tooMany = new RegexList(times(100, (n) => `.{1000}many-${n}`));
  expect([await compiledBy(tooMany), await compiledBy(tooMany), await compiledBy(first)]).toEqual([
    100, 30, 0,
  ]);
});

it("keeps stored regexes that are slow to compile and small once compiled", async () => {
  const list = new RegexList(times(30, (n) => `(?i)[${"B-\\x{1e942}".repeat(5)}]${n}`));
  await list.matchesAny(["x"], createPace());
  const compiled = spyOn(RE2Set.prototype, "compile");
  expect(await list.matchesAny(["x29"], createPace())).toBe(true);
  expect(compiled).not.toHaveBeenCalled();
});

it("lets other work run between costly matches, also when a login has several methods to try", async () => {
  const world = await startWorld({ oidc: startOidcIssuer });
  const { id, client_id } = await world.client.createConnection();
  for (const n of [1, 2, 3, 4])
    await methodFor(
      world,
      oidc,
      { allowed_subjects: [`.{500}${n}`, `.{501}${n}`] },
      { app_connection_id: id },
    );

  const events = [];
  const match = RE2Set.prototype.match;
  spyOn(RE2Set.prototype, "match").mockImplementation(function (value) {
    events.push("match");
    setImmediate(() => events.push("other work"));
    return match.call(this, value);
  });
  const token = await oidc.token(world, { subject: "a".repeat(2048) });
  expect(
    (await postForm(world.client, "/oauth/token", { client_id, ...GRANTS.exchange(token) })).status,
  ).toBe(400);
  expect(events).toEqual(times(8, () => ["match", "other work"]).flat());
});

it("stops checking rules once the login is past its deadline", async () => {
  const world = await startWorld({ oidc: startOidcIssuer });
  const method = await methodFor(world, oidc, { allowed_subjects: times(5, (n) => `.{502}${n}`) });
  const credential = await oidc.credential(world, { subject: "a".repeat(2048) });
  const now = performance.now.bind(performance);
  const matched = spyOn(RE2Set.prototype, "match");
  spyOn(performance, "now").mockImplementation(() => now() + 7000 * matched.mock.calls.length);
  expect(await world.client.verdict(method, credential)).toBe("503 deadline_passed");
  expect(matched).toHaveBeenCalledTimes(2);
});

it.each(Object.entries(REGEXES_PAST_A_LIMIT))(
  "a stored method with %s keeps working",
  async (_what, allowed_subjects) => {
    const world = await startWorld({ oidc: startOidcIssuer });
    const { client } = world;
    const config = { ...oidc.config(world), allowed_subjects };
    expect((await client.saveMethod(oidc.type, config)).body.message).toContain("too costly");

    const method = await methodFor(world, oidc);
    expect((await restoreWithConfig(client, method, config)).status).toBe(200);
    const patch = (body) => client.admin("PATCH", `/methods/${method.id}`, body);
    const changes = [
      { disabled: true },
      { disabled: false },
      { name: "new" },
      { config: { jwks: world.oidc.keys.jwks() } },
    ];
    for (const change of changes) expect((await patch(change)).status).toBe(200);
    expect((await client.admin("GET", "/methods")).body.items[0].warnings).toEqual([
      expect.stringMatching(/still work.*too costly/),
    ]);
    expect(await client.verdict(method, await oidc.credential(world))).toBe("200");
    expect((await patch({ config: { allowed_subjects: [...allowed_subjects, "x"] } })).status).toBe(400);
  },
);

it("restores no regex that was never allowed, and does not build it first", async () => {
  const { client } = await startWorld();
  const method = await client.createMethod("oidc_generic", idp({ subject: "job:a" }));
  const compiled = spyOn(RE2Set.prototype, "compile");
  for (const entry of [`(?:${"a".repeat(1000)}){1000}`, `(?:${"\\pL".repeat(20)}){1000}`]) {
    const reply = await restoreWithConfig(client, method, idp({ allowed_subjects: [entry] }));
    expect(reply.body.message).toContain("repeats too much");
  }
  expect(compiled).not.toHaveBeenCalled();
});

it("stops judging a list at its first entry too many", async () => {
  const { client } = await startWorld();
  const refusalOf = async (rules) => (await client.saveMethod("oidc_generic", idp(rules))).body.message;
  expect(await refusalOf({ allowed_subjects: [...times(1001, String), ""] })).toBe(
    "config.allowed_subjects: must have at most 1000 entries.",
  );
  expect(await refusalOf({ custom_claim_rules: { a: times(1000, String), b: "" } })).toContain(
    "config.custom_claim_rules: must have at most 1000 entries.",
  );
});
