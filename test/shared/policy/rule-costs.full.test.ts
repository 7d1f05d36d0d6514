import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { expect, it } from "vitest";
import { startOidcIssuer } from "../../../cli/demo/stand-ins/oidc.ts";
import { compileRegex } from "../../../shared/policy/regex.ts";
import { measureRegex } from "../../../shared/policy/regex-cost.ts";
import { createPace } from "../../../shared/util/pace.ts";
import { COSTLY_RULES, ordinaryRegexes, times } from "../../support/costly-rules.ts";
import { startWorld } from "../../support/provider-world.ts";
import { withLongestStall } from "../../support/stalls.ts";
import { restoreWithConfig } from "../../support/stored-methods.ts";
import { methodFor, oidc } from "../../support/workloads.ts";

const MAX_STALL_MS = 250;

async function expectNoStall(what: string, status: number, request) {
  const { result, stall } = await withLongestStall(request);
  expect(result.status, what).toBe(status);
  expect(stall, what).toBeLessThan(MAX_STALL_MS);
  return result.body;
}

/** A list's entries cost the same each, so 40 show the longest stall in a fraction of the time. */
function shortened(rules) {
  if (Array.isArray(rules)) return rules.slice(0, 40);
  if (typeof rules !== "object") return rules;
  return Object.fromEntries(Object.entries(rules).map(([name, value]) => [name, shortened(value)]));
}

it.each(Object.entries(COSTLY_RULES))("no request stalls on %s", async (_what, { rules, token }) => {
  const world = await startWorld({ oidc: startOidcIssuer });
  const { client } = world;
  const method = await methodFor(world, oidc);
  const path = `/methods/${method.id}`;
  const config = { ...oidc.config(world), allowed_subjects: null, ...shortened(rules) };
  await expectNoStall("validate", 200, () => client.admin("POST", `${path}/validate`, { config }));
  await expectNoStall("restore", 200, () => restoreWithConfig(client, method, config));
  await expectNoStall("save", 201, () => client.saveMethod(oidc.type, config));
  await expectNoStall("list", 200, () => client.admin("GET", "/methods"));
  if (!token) return;
  const credential = await oidc.credential(world, token);
  await expectNoStall("login", 401, () => client.login({ method_id: method.id, ...credential }));
  const explained = await expectNoStall("explain", 200, () =>
    client.admin("POST", `${path}/explain`, credential),
  );
  expect(explained.reason).toMatch(/^(subject|claim)_not_allowed$/);
});

it("no request stalls on ten methods of 1,000 ordinary regexes", async () => {
  const { client } = await startWorld();
  for (const owner of times(10, (n) => `owner-${n}`)) {
    const config = {
      expected_issuer: "https://token.actions.githubusercontent.com",
      allowed_subjects: ordinaryRegexes(owner),
    };
    await expectNoStall("save", 201, () => client.saveMethod(oidc.type, config));
  }
  await expectNoStall("list", 200, () => client.admin("GET", "/methods"));
});

setFlagsFromString("--expose-gc");
const collectGarbage = runInNewContext("gc");

function bytesInUse() {
  collectGarbage();
  collectGarbage();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

const distinctLetters = times(340, (n) => String.fromCodePoint(0x4e00 + 2 * n)).join("");

it.each([
  ["a short regex", "a.+"],
  ["an ordinary regex", ordinaryRegexes()[0]],
  ["a regex whose states never repeat", ".*a.{200}"],
  ["operators", "(?:^*){270}"],
  ["groups", "(|a)".repeat(250)],
  ["classes", "[ab]".repeat(250)],
  ["a class of many characters", `[${distinctLetters}]`],
  ["different letters", `${distinctLetters}.`],
  ["Unicode classes", "\\pL\\p{Ll}\\pC".repeat(20)],
  ["a stored regex past the limit", "^\\pL{1,990}$"],
])("%s takes no more memory than it is counted for, after matching too", async (_what, pattern) => {
  const pace = createPace();
  const regex = await measureRegex(pattern, pace);
  const value = times(2048, (n) => ((n * n * 7919) % 2039 < 1000 ? "a" : "b")).join("");
  const compileAndMatch = async () => {
    const compiled = await compileRegex(regex, pace);
    compiled.matches(value);
    return compiled;
  };
  // The first loads the engine and its tables.
  const { bytes } = await compileAndMatch();
  const count = Math.ceil(8e6 / bytes);
  const before = bytesInUse();
  const kept = [];
  while (kept.length < count) kept.push(await compileAndMatch());
  expect((bytesInUse() - before) / kept.length).toBeLessThan(bytes);
});
