import * as fc from "fast-check";
import { RE2JS } from "re2js";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { startGoogle } from "../../../../cli/demo/stand-ins/google.ts";
import { startOidcIssuer } from "../../../../cli/demo/stand-ins/oidc.ts";
import { startSts } from "../../../../cli/demo/stand-ins/sts.ts";
import { proposeMethod } from "../../../../shared/identity/propose.ts";
import { unintendedMatch } from "../../../../shared/policy/review/pasted-entries.ts";
import { times } from "../../../support/costly-rules.ts";
import { startWorld } from "../../../support/provider-world.ts";
import { startTestService } from "../../../support/service.ts";
import { restoreWithConfig } from "../../../support/stored-methods.ts";
import {
  ACCOUNT,
  aws,
  EMAIL,
  gcp,
  methodFor,
  OBJECT_ID,
  OTHER_GUID,
  oidc,
} from "../../../support/workloads.ts";

// Nothing logs in through the shared service's methods, so their issuers are never called.
let service: Awaited<ReturnType<typeof startTestService>>;
beforeAll(async () => {
  service = await startTestService();
});
afterAll(() => service.stop());

const warningsOf = async ([type, config]) => (await service.client.createMethod(type, config)).warnings;

const IAM = `arn:aws:iam::${ACCOUNT}`;
const idp = (rules) => ["oidc_generic", { expected_issuer: "https://idp.example.com", ...rules }];
const subjects = (...allowed_subjects) => idp({ allowed_subjects });
const arns = (...allowed_arns) => ["aws_iam", { allowed_arns }];
const mesh = (rules) => [
  "spiffe",
  { trust_domain: "example.com", bundle_endpoint_url: "https://spire.example.com", ...rules },
];
const spiffeIds = (...allowed_spiffe_ids) => mesh({ allowed_spiffe_ids });
const tenant = (custom_claim_rules, more = {}) => [
  "azure_msi",
  { tenant_id: OTHER_GUID, custom_claim_rules, ...more },
];
const cluster = (allowed_namespaces, allowed_sa_names, custom_claim_rules = undefined) => [
  "k8s_sa",
  {
    issuer: "https://k8s.example.com",
    validation: "jwks",
    allowed_namespaces,
    allowed_sa_names,
    custom_claim_rules,
  },
];
const googleSubjects = (...allowed_subjects) => ["gcp_iam", { allowed_emails: [EMAIL], allowed_subjects }];

describe("an entry that looks pasted", () => {
  it.each([
    [`${IAM}:role/etl+prod`, `${IAM}:role/etlprod`, `${IAM}:role/etl\\+prod`, arns],
    [`${IAM}:user/team/jo.li`, `${IAM}:user/team/joxli`, `${IAM}:user/team/jo\\.li`, arns],
    ["ad|123abc", "ad", "ad\\|123abc", subjects],
    ["auth0|5f7c8e", "auth0", "auth0\\|5f7c8e", subjects],
    ["google-oauth2|1047", "google-oauth2", "google-oauth2\\|1047", subjects],
    ["dependabot[bot]", "dependabotb", "dependabot\\[bot\\]", subjects],
    ["worker[0]", "worker0", "worker\\[0\\]", subjects],
    ["app[ci-runner]", "appc", "app\\[ci-runner\\]", subjects],
    ["Ledger (prod)", "Ledger prod", "Ledger \\(prod\\)", subjects],
    ["https://ci/job?id=7", "https://ci/jobid=7", "https://ci/job\\?id=7", subjects],
    ["jo@example.com", "jo@examplexcom", "jo@example\\.com", subjects],
    ["1047.29", "1047x29", "1047\\.29", googleSubjects],
    [
      "spiffe://example.com/api.v1",
      "spiffe://example.com/apixv1",
      "spiffe://example\\.com/api\\.v1",
      spiffeIds,
    ],
  ])("%s is said to admit %s, and its escaped form is not", async (entry, other, escaped, method) => {
    const [warning, ...rest] = await warningsOf(method(entry));
    expect(warning).toContain(`[0] is read as a regex, so it also admits ${other}. `);
    expect([warning.split(", write ")[1], rest]).toEqual([escaped, []]);
    expect(await warningsOf(method(escaped))).toEqual([]);
  });

  it("gets no warning if it is plainly a regex, or admits nothing more", async () => {
    const methods = [
      subjects(
        "job:main|job:dev",
        "job:(main|dev)",
        "repo:acme/my.app:.*",
        "job:.+",
        "job:[a-z]+",
        "node-[1-5]",
      ),
      subjects(
        "^main|dev$",
        "^a.b$",
        "job(-test)?",
        "example[.]com",
        "[Aa]dmin",
        "a[-_]b",
        "x{2}",
        "https?://ci/job",
      ),
      subjects("(?i)ledger", "job:\\d", "job:ledger", "{7d4e1f08}:{c95a07d3}", `${OBJECT_ID}|${OTHER_GUID}`),
      googleSubjects("1047|2958"),
      arns(`${IAM}:role/a|${IAM}:role/b`, `${IAM}:role/etl-.+`),
      spiffeIds("spiffe://example.com/ns/ledger/sa/api"),
    ];
    for (const method of methods) expect(await warningsOf(method), JSON.stringify(method)).toEqual([]);
    expect(await warningsOf(arns(`${IAM}:role/team/etl+prod`))).toEqual([
      expect.stringContaining("role path"),
    ]);
  });

  it("is counted once ten have been spelt out", async () => {
    const warnings = await warningsOf(subjects(...times(25, (n) => `jo${n}@example.com`)));
    expect(warnings.slice(9)).toEqual([expect.stringContaining("[9]"), expect.stringContaining("15 more")]);
  });

  it("is refused with its escaped form if it is no valid regex", async () => {
    const { body } = await service.client.saveMethod(...subjects("app[github-actions]"));
    expect(body.message).toContain("write app\\[github-actions\\]");
  });

  it("truly matches the value that its warning names", () => {
    let named = 0;
    const property = fc.property(fc.string({ unit: fc.constantFrom(..."abz1-.+?|()[]{}😀") }), (entry) => {
      let compiled: RE2JS;
      try {
        compiled = RE2JS.compile(entry);
      } catch {
        return;
      }
      const other = unintendedMatch(entry);
      if (other === undefined) return;
      named++;
      expect([other === entry, compiled.testExact(other)]).toEqual([false, true]);
    });
    fc.assert(property, { seed: 11, numRuns: 5000 });
    expect(named).toBeGreaterThan(300);
  });

  it("is never proposed", async () => {
    for (const sub of ["auth0|5f7c8e", "dependabot[bot]", "a+b@example.com", "spiffe://example.com/api.v1"]) {
      const claims = { iss: "https://idp.example.com", sub };
      const { type, config } = proposeMethod({ header: {}, claims, exactClaims: claims });
      expect(await warningsOf([type, config])).toEqual([]);
    }
  });

  it("admits a role's sessions as before, and only that role's once it is escaped", async () => {
    const world = await startWorld({ sts: startSts });
    const verdicts = async (entry: string) => {
      const method = await methodFor(world, aws, { allowed_arns: [entry] });
      const as = async (role: string) =>
        world.client.verdict(
          method,
          await aws.credential(world, { credentials: world.sts.assumeRole({ account: ACCOUNT, role }) }),
        );
      return [await as("etl+prod"), await as("etlprod")];
    };
    expect(await verdicts(`${IAM}:role/etl+prod`)).toEqual(["200", "200"]);
    for (const entry of [
      `${IAM}:role/etl\\+prod`,
      `${IAM}:role/team/etl\\+prod`,
      `arn:aws:sts::${ACCOUNT}:assumed-role/etl\\+prod/.+`,
    ])
      expect(await verdicts(entry)).toEqual(["200", "401 arn_not_allowed"]);
  });

  it("admits an Auth0 subject alone once it is escaped", async () => {
    const world = await startWorld({ oidc: startOidcIssuer });
    const method = await methodFor(world, oidc, { allowed_subjects: ["auth0\\|5f7c8e"] });
    const as = async (subject: string) =>
      world.client.verdict(method, await oidc.credential(world, { subject }));
    expect([await as("auth0|5f7c8e"), await as("5f7c8e")]).toEqual(["200", "401 subject_not_allowed"]);
  });
});

describe("a wildcard over a Google project", () => {
  const accountsOf = (project: string) => `*@${project}.iam.gserviceaccount.com`;
  const google = (email, more = {}) => ["gcp_iam", { custom_claim_rules: { email, ...more } }];
  const TRANSFER = accountsOf("storage-transfer-service");

  it.each([
    ...[
      "storage-transfer-service",
      "bigquery-encryption",
      "container-analysis",
      "gcp-ri-aiplatform",
      "gcp-sa-pubsub",
      "security-center-api",
      "dataproc-accounts",
    ].map((project) => google(accountsOf(project))),
    google([accountsOf("acme-prod"), `project-${TRANSFER}`]),
    idp({
      expected_issuer: "https://accounts.google.com",
      custom_claim_rules: { email: TRANSFER, email_verified: true },
    }),
    idp({
      expected_issuer: "https://confidentialcomputing.googleapis.com",
      custom_claim_rules: { google_service_accounts: TRANSFER },
    }),
  ])("is refused if it is Google's own: %s %j", async (type, config) => {
    const { body } = await service.client.saveMethod(type, config);
    expect(body.message).toMatch(
      /^config\.custom_claim_rules: would admit strangers: \S+ is a project of Google's own/,
    );
  });

  it.each([
    accountsOf("billing-accounts"),
    accountsOf("firebase-shop"),
    `service-${accountsOf("unheard-of")}`,
  ])("is saved with a warning if it only looks like one: %s", async (email) =>
    expect(await warningsOf(google(email))).toEqual([expect.stringContaining("is yours")]),
  );

  it.each([
    google(accountsOf("acme-prod")),
    google("project-123456@storage-transfer-service.iam.gserviceaccount.com"),
    google(TRANSFER, { sub: "1047" }),
    google(accountsOf("billing-accounts"), { "google.compute_engine.project_id": "billing-accounts" }),
  ])("is saved without one if the owner is beyond doubt: %s %j", async (...method) => {
    expect(await warningsOf(method)).toEqual([]);
  });

  it("keeps working, with a warning, if the first release stored it", async () => {
    const world = await startWorld({ google: startGoogle });
    const { client } = world;
    const method = await methodFor(world, gcp);
    const restore = (email: string) =>
      restoreWithConfig(client, method, { jwks_uri: world.google.jwksUri, custom_claim_rules: { email } });
    expect((await restore(accountsOf("compute-system"))).body.message).toContain("would admit strangers");
    expect((await restore(TRANSFER)).status).toBe(200);

    const patch = (body) => client.admin("PATCH", `/methods/${method.id}`, body);
    for (const change of [
      { disabled: true },
      { disabled: false },
      { name: "new" },
      { config: { single_use: true } },
    ]) {
      expect((await patch(change)).body.warnings).toEqual([
        expect.stringMatching(/still work.*would admit strangers/),
      ]);
    }
    const email = TRANSFER.replace("*", "project-1");
    expect(await client.verdict(method, await gcp.credential(world, { email }))).toBe("200");
    expect((await patch({ config: { custom_claim_rules: { azp: "*" } } })).status).toBe(400);
  });

  it("is judged anew when its method moves to Google's issuer", async () => {
    const { client } = service;
    const { id } = await client.createMethod(
      ...idp({ custom_claim_rules: { email: TRANSFER, email_verified: true } }),
    );
    const config = { expected_issuer: "https://accounts.google.com" };
    expect((await client.admin("PATCH", `/methods/${id}`, { config })).body.message).toContain(
      "Google's own",
    );
  });
});

describe("rules that admit everyone", () => {
  const warningsOfEveryone = async (method) =>
    (await warningsOf(method)).filter((text) => text.includes("may admit every"));

  it.each([
    ...[
      ".*",
      ".+",
      "^.*$",
      "(?s).*",
      "[\\s\\S]+",
      "\\S+",
      "job:a|.*",
      "(job:a|.+)",
      "job:a|(.*)",
      "[0-9a-f-]{36}",
      "repo:.*",
      "\\d+",
      ".+@.+",
    ].map((entry) => subjects(entry)),
    subjects(...times(999, (n) => `.*-${n}`), ".*"),
    subjects("[a-m].*", "[^a-m].*"),
    idp({ subject: "**", custom_claim_rules: { env: ["prod", "*"], iss: "https://idp.example.com" } }),
    idp({ subject: "system:serviceaccount:*" }),
    idp({ subject: "project_path:*" }),
    idp({ expected_issuer: "https://oidc.circleci.com/org/7d4e", subject: "org/7d4e/*" }),
    idp({
      expected_issuer: `https://login.microsoftonline.com/${OTHER_GUID}/v2.0`,
      custom_claim_rules: { tid: OTHER_GUID },
    }),
    ...[
      ".*",
      ".+",
      "spiffe://.*",
      "spiffe://example.com/.*",
      "^spiffe://example\\.com/.+$",
      "spiffe://[^/]+(/[^/]+)+",
    ].map((entry) => spiffeIds("spiffe://example\\.com/api", entry)),
    mesh({ custom_claim_rules: { sub: "spiffe://example.com/*" } }),
    tenant({ oid: "*" }),
    tenant({ oid: [OBJECT_ID, "*-*"], ver: "2.0" }),
    tenant({ xms_mirid: "/subscriptions/*" }),
    tenant({ tid: OTHER_GUID }, { tenant_id: undefined }),
    cluster(["ledger", "*"], ["*"]),
    cluster(["*"], ["*"], { sub: "system:serviceaccount:*" }),
    arns(`${IAM}:.*`),
    arns(`${IAM}:role/etl`, `${IAM}:role/.+`),
    arns(`arn:aws:sts::${ACCOUNT}:assumed-role/.*`),
  ])("get one warning: %s, case %#", async (...method) => {
    expect(await warningsOfEveryone(method)).toHaveLength(1);
  });

  it.each([
    ...[".*:prod", "job:.*", "[a-z]+", "repo:acme/.*", "repo:.*:ref:refs/heads/main"].map((entry) =>
      subjects(entry),
    ),
    idp({ allowed_subjects: [".*"], subject: "job:*" }),
    idp({ subject: "*", custom_claim_rules: { env: "prod" } }),
    idp({ custom_claim_rules: { constructor: "x" } }),
    spiffeIds("spiffe://example\\.com/ns/ledger/.*"),
    spiffeIds("spiffe://example\\.com/[^/]+"),
    spiffeIds("spiffe://other\\.com/.*"),
    mesh({ allowed_spiffe_ids: [".*"], custom_claim_rules: { sub: "*/api" } }),
    tenant({ oid: "*" }, { allowed_object_ids: [OBJECT_ID] }),
    tenant({ oid: "*", xms_mirid: `/subscriptions/${OBJECT_ID}/*` }),
    cluster(["*"], ["api"]),
    cluster(["ledger"], ["*"]),
    cluster(["*"], ["*"], { '"kubernetes.io".pod.name': "api-*" }),
    arns(`${IAM}:role/.*-prod`, `${IAM}:user/.*`),
    googleSubjects(".*"),
  ])("get none when something narrows them: %s %j", async (...method) => {
    expect(await warningsOfEveryone(method)).toEqual([]);
  });
});
