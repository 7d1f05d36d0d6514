import { readFileSync } from "node:fs";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { oidcSaveChecks } from "../../shared/identity/oidc_generic/save-checks.ts";
import { VENDORS } from "../../shared/identity/oidc_generic/vendors.ts";
import { parseClaimPath } from "../../shared/policy/claim-path.ts";
import { startTestService } from "../support/service.ts";
import { restoreWithConfig } from "../support/stored-methods.ts";

// Nothing logs in through these methods, so their real issuers are never called.

const PAGE = readFileSync("docs/administer/shared-issuers.md", "utf8");
const filled = (form: string) => form.replace(/<[^>]+>/g, "42");
const codeIn = (cell = "") => Array.from(cell.matchAll(/`([^`]+)`/g), ([, code]) => code);

function cellsUnder(heading: string) {
  const [section] = PAGE.split(`\n## ${heading}\n`)[1].split("\n## ");
  const lines = section.split("\n").filter((line) => line.startsWith("| "));
  return lines.slice(1).map((line) =>
    line
      .split("|")
      .map((cell) => cell.trim())
      .slice(1),
  );
}

const ALWAYS = "Where an owner is always required";

function rowsUnder(heading: string, outcome = {}) {
  return cellsUnder(heading).map(([vendor, issuers, ...pins]) => {
    const like = cellsUnder(ALWAYS).find(([name]) => pins[0] === `As for ${name}`);
    const [subjects, claims] = (like?.slice(2) ?? pins).map((cell) => codeIn(cell));
    return { vendor, issuers: codeIn(issuers).map(filled), subjects, claims, ...outcome };
  });
}

const SHARED = [
  ...rowsUnder(ALWAYS, { saved: "refused", restored: "refused" }),
  ...rowsUnder("Where new rules require an owner", { saved: "refused", restored: "warned" }),
  ...rowsUnder("Where Tokenferry only warns", { saved: "warned", restored: "warned" }),
];

const ACCOUNT = "job@acme-prod.iam.gserviceaccount.com";
const CLAIM_VALUES = {
  email: ACCOUNT,
  google_service_accounts: ACCOUNT,
  xms_mirid: "/subscriptions/01234567-8901-4234-8567-890123456789/*",
  terraform_full_workspace: "organization:acme:*",
};

let service: Awaited<ReturnType<typeof startTestService>>;
beforeAll(async () => {
  service = await startTestService();
});
afterAll(() => service.stop());

const aboutStrangers = (text: string) => text.includes("admit strangers");

async function outcomeOf(expected_issuer: string, rules) {
  const { status, body } = await service.client.saveMethod("oidc_generic", { expected_issuer, ...rules });
  if (status === 201) return body.warnings.some(aboutStrangers) ? "warned" : "accepted";
  return aboutStrangers(body.message) ? "refused" : body.message;
}

describe.each(SHARED)("$vendor", ({ issuers, subjects, claims, saved, restored }) => {
  const [issuer] = issuers;
  const unpinned = { custom_claim_rules: { environment: "production" } };

  it(`has a method without an owner ${saved}, however the issuer is spelt`, async () => {
    const spellings = [...issuers, `${issuer.replace(/\/$/, "")}/`];
    for (const spelling of spellings) expect(await outcomeOf(spelling, unpinned), spelling).toBe(saved);
  });

  it(`has one from a backup ${restored}`, async () => {
    const { client } = service;
    const method = await client.createMethod("oidc_generic", {
      expected_issuer: "https://idp.example.com",
      subject: "job",
    });
    const reply = await restoreWithConfig(client, method, { expected_issuer: issuer, ...unpinned });
    const { warnings } = (await client.admin("GET", `/methods/${method.id}`)).body;
    expect(reply.status).toBe(restored === "refused" ? 400 : 200);
    expect((restored === "refused" ? [reply.body.message] : warnings).filter(aboutStrangers)).toHaveLength(1);
  });

  it("takes each subject and claim of its row, but not with a wildcard in the owner's name", async () => {
    for (const form of subjects) {
      const subject = filled(form) + (form.endsWith(">") ? "" : "*");
      expect(await outcomeOf(issuer, { subject }), subject).toBe("accepted");
      const open = form.replace(/<.*/, "42*");
      expect(await outcomeOf(issuer, { subject: open }), open).toBe(saved);
    }
    for (const claim of claims) {
      const rules = (value) => ({ custom_claim_rules: { [claim]: value, email_verified: true } });
      const value = CLAIM_VALUES[claim] ?? "acme/ledger";
      expect(await outcomeOf(issuer, rules(value)), claim).toBe("accepted");
      expect(await outcomeOf(issuer, rules([value, "acme*"])), claim).toBe(saved);
    }
    const listed = claims.map((path) => parseClaimPath(path).join("\n"));
    const { pins } = oidcSaveChecks.sharedIssuer({ expected_issuer: issuer });
    expect([...pins.keys()].sort()).toEqual([...listed, ...(subjects.length > 0 ? ["sub"] : [])].sort());
  });
});

it("lists every shared issuer that the code knows", () => {
  const issuers = SHARED.flatMap((row) => row.issuers);
  const known = VENDORS.flatMap(({ shared }) => shared ?? []);
  const owners = issuers.map((expected_issuer) => oidcSaveChecks.sharedIssuer({ expected_issuer }));
  expect(known.filter(({ owner }) => !owners.includes(owner))).toEqual([]);
  expect(issuers.map((issuer) => issuer.replace(/^https:\/\/|\/$/g, ""))).toEqual(
    expect.arrayContaining(known.flatMap(({ addresses }) => addresses)),
  );
});

it.each(rowsUnder("Issuers that are your own"))(
  "asks for no owner at $vendor's own issuer",
  async ({ issuers }) => {
    expect(await outcomeOf(issuers[0], { custom_claim_rules: { environment: "production" } })).toBe(
      "accepted",
    );
  },
);

it("refuses the page's first example, and saves its second", async () => {
  const outcomes = [];
  for (const [, json] of PAGE.matchAll(/```json\n(.*?)```/gs)) {
    const { expected_issuer, ...rules } = JSON.parse(json);
    outcomes.push(await outcomeOf(expected_issuer, rules));
  }
  expect(outcomes).toEqual(["refused", "accepted"]);
});
