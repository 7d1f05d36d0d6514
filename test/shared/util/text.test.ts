import { expect, it } from "vitest";
import { excerpt } from "../../../shared/util/redaction.ts";
import { showInvisible, showInvisibleInLines } from "../../../shared/util/text.ts";

it.each([
  "\n",
  "\u001b",
  "\u009b",
  "\u00ad",
  "\u061c",
  "\u200b",
  "\u202e",
  "\u2028",
  "\u2060",
  "\u3164",
  "\u{e0041}",
])("spells out %j, and JSON reads it back", (char) => {
  const shown = showInvisible(`"a${char}b"`);
  expect([/^[ -~]+$/.test(shown), JSON.parse(shown)]).toEqual([true, `a${char}b`]);
});

it("keeps line feeds, and no other break, in text that has lines", () => {
  expect(showInvisibleInLines("a\nb\r\n\u2028c\u202e\n")).toBe("a\nb\\u000d\n\\u2028c\\u202e\n");
});

it("leaves visible text alone", () => {
  expect(showInvisible("Bücher 日本語 ❤️")).toBe("Bücher 日本語 ❤️");
});

it.each([
  "repo:acme/surveyJobRunner",
  "repo:acme/surveyJobRunner.production.internal",
  "eyJobRunnerForTheWholeOrganisationWithAVeryLongNameThatGoesOnAndOnAndOn",
  "system:serviceaccount:ci:apiKeyJanitorService",
  "role/tfa_deployment_pipeline_prod",
  "role/platfa_DeploymentPipelineProd",
])("keeps the name %s whole", (name) => {
  expect(excerpt(name, 200)).toBe(name);
});

const encode = (value) => Buffer.from(JSON.stringify(value)).toString("base64url");
const JWT = `${encode({ alg: "ES256" })}.${encode({ sub: "job" })}.c2lnbmF0dXJl`;

it.each([
  ["a JWT", JWT],
  ["the start of one", JWT.slice(0, 12)],
  ["claims that start with a long name", encode({ [`https://example.com/${"x".repeat(80)}`]: 1 })],
  ["an admin token", `tfa_${"a1".repeat(21)}b`],
])("removes %s, whatever it is glued to", (_name, token) => {
  for (const before of ["", "Bearer%20", "token_", "abc", "surveyJobRunner.", "surveyJob"])
    expect(excerpt(`${before}${token} and ${token}`, 500)).toBe(
      `${before}[token removed] and [token removed]`,
    );
});

it("removes the start of an admin token", () => {
  expect(excerpt("key=tfa_NmdlAcHnwtTaZqvBZX", 100)).toBe("key=[token removed]");
});
