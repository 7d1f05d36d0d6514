import { describe, expect, it } from "vitest";
import { uniqueName } from "../../support/client.ts";
import { ordinaryRegexes } from "../../support/costly-rules.ts";
import { aws, azure, gcp, k8sByReview, methodFor, oidc, spiffe } from "../../support/workloads.ts";

const GITHUB = "https://token.actions.githubusercontent.com";
const GITLAB = "https://gitlab.com";

// [the field that the message must start with, what is wrong, the valid method, the change to its config]
const BAD_CONFIGS = [
  ["config", "no rule", oidc, { allowed_subjects: undefined }],
  ["config", "no rule", gcp, { allowed_emails: undefined }],
  ["config", "no rule", azure, { allowed_object_ids: undefined }],
  ["config", "no rule", aws, { allowed_arns: undefined }],
  ["config", "no rule", spiffe, { allowed_spiffe_ids: undefined }],
  [
    "config",
    "an empty set of claim rules alone",
    oidc,
    { allowed_subjects: undefined, custom_claim_rules: {} },
  ],
  ["config.allowed_sa_names", "one of two required rules", k8sByReview, { allowed_sa_names: undefined }],
  ["config.allowed_namespaces", "an empty list", k8sByReview, { allowed_namespaces: [] }],
  ["config.allowed_arns", "an empty list", aws, { allowed_arns: [] }],
  ["config.allowed_subjects", "a broken regex", oidc, { allowed_subjects: ["job:(ledger"] }],
  ["config.allowed_subjects", "a backreference", oidc, { allowed_subjects: ["(a+)\\1"] }],
  [
    "config.allowed_subjects",
    "1,001 entries",
    oidc,
    { allowed_subjects: Array.from({ length: 1001 }, (_, n) => `j${n}`) },
  ],
  ["config.allowed_subjects", "too costly a regex", oidc, { allowed_subjects: ["(?:abc){1000}"] }],
  ["config.allowed_subjects", "an entry past 1 KiB", oidc, { allowed_subjects: ["x".repeat(1025)] }],
  ["config.custom_claim_rules", "an unclosed quote", oidc, { custom_claim_rules: { '"open.id.name': "x" } }],
  ["config.custom_claim_rules", "no alternatives", oidc, { custom_claim_rules: { env: [] } }],
  ["config.allowed_object_ids", "a name in place of a GUID", azure, { allowed_object_ids: ["web"] }],
  ["config.expected_issuer", "no issuer", oidc, { expected_issuer: undefined }],
  ["config.expected_issuer", "plain http", oidc, { expected_issuer: "http://idp.example" }],
  ["config.expected_audience", "an empty audience", oidc, { expected_audience: "" }],
  ["config.jwks_uri", "not a URL", gcp, { jwks_uri: "keys" }],
  ["config.jwks", "a shared secret as a key", oidc, { jwks: { keys: [{ kty: "oct", k: "c2VjcmV0" }] } }],
  ["config.validation", "an unknown choice", k8sByReview, { validation: "none" }],
  ["config.ca_cert_pem", "not PEM", k8sByReview, { ca_cert_pem: "<PEM>" }],
  ["config.trust_domain", "a port", spiffe, { trust_domain: "example.com:8443" }],
  ["config", "no source of keys", spiffe, { bundle_endpoint_url: undefined }],
];

const BAD_FIELDS = [
  ["name", { name: undefined }],
  ["name", { name: "" }],
  ["id", { id: 0 }],
  ["id", { id: 1.5 }],
  ["type", { type: "ldap" }],
  ["app_connection_id", { app_connection_id: 987_654_321 }],
  ["scopes", { scopes: ["billing:read"] }],
  ["token_ttl_seconds", { token_ttl_seconds: 59 }],
  ["token_ttl_seconds", { token_ttl_seconds: 43_201 }],
  ["config", { config: "none" }],
];

const github = (rules) => ["oidc_generic", { expected_issuer: GITHUB, ...rules }];
const gitlab = (rules) => ["oidc_generic", { expected_issuer: GITLAB, ...rules }];

const ADMITS_STRANGERS = [
  github({ subject: "repo:*" }),
  github({ subject: "repo:acme*" }),
  github({ subject: "*repo:acme/app:*" }),
  github({ allowed_subjects: ["repo:acme/.*|repo:.*"] }),
  github({ allowed_subjects: ["repo:acme/.*", "repo:[a-z]+/app:.*"] }),
  github({ allowed_subjects: ["repo:acme/?.*"] }),
  github({ custom_claim_rules: { ref: "refs/heads/main" } }),
  github({ custom_claim_rules: { repository: ["acme/app", "*/app"] } }),
  gitlab({ subject: "project_path:*:ref_type:branch:ref:main" }),
  gitlab({ custom_claim_rules: { ref_protected: "true" } }),
  ["aws_iam", { allowed_arns: ["arn:aws:iam::\\d+:role/etl"] }],
  ["aws_iam", { allowed_arns: ["arn:aws:iam::111122223333:role/etl|.*"] }],
  ["gcp_iam", { allowed_subjects: ["\\d+"] }],
  ["gcp_iam", { custom_claim_rules: { "google.compute_engine.zone": "europe-west1-b" } }],
  ["oidc_generic", { expected_issuer: "https://accounts.google.com", subject: "*" }],
  ["azure_msi", { custom_claim_rules: { ver: "2.0" } }],
];

const PINS_AN_OWNER = [
  github({ subject: "repo:acme/*" }),
  github({ subject: "repo:acme@11/app@22:*" }),
  github({ allowed_subjects: ["^repo:acme/(app|web):ref:refs/heads/.+$"] }),
  github({ allowed_subjects: ["repo:acme/.*|repo:acme-labs/.*"] }),
  github({ custom_claim_rules: { repository_owner_id: "11", ref: "refs/heads/*" } }),
  gitlab({ subject: "project_path:acme/*" }),
  gitlab({ custom_claim_rules: { namespace_id: "72" } }),
  ["aws_iam", { allowed_arns: ["arn:aws:iam::111122223333:role/.*"] }],
  ["gcp_iam", { custom_claim_rules: { "google.compute_engine.project_id": "demo" } }],
];

export function adminValidation(world) {
  function expectInvalid(reply, field: string) {
    expect(reply.status, reply.text).toBe(400);
    // The path may go on into the field, as in "config.allowed_subjects[0]: ".
    expect(reply.body.message).toMatch(new RegExp(`^${field}([.[].*)?: `));
  }

  for (const [field, fault, workload, change] of BAD_CONFIGS) {
    it(`${workload.type} names ${field} for ${fault}`, async () => {
      expectInvalid(
        await world.client.saveMethod(workload.type, { ...workload.config(world), ...change }),
        field,
      );
    });
  }

  it.each(BAD_FIELDS)("a method names %s for %o", async (field, fields) => {
    expectInvalid(await world.client.saveMethod(oidc.type, oidc.config(world), fields), field);
  });

  it.each([
    ["name", { name: undefined }],
    ["scopes", { scopes: ["two words"] }],
    ["require_binding", { require_binding: ["password"] }],
    ["audiance", { audiance: "https://api.example.com" }],
  ])("a connection names %s for %o", async (field, fields) => {
    expectInvalid(
      await world.client.admin("POST", "/app-connections", { name: uniqueName("app"), ...fields }),
      field,
    );
  });

  it("a misspelt rule is refused with the nearest right name", async () => {
    const reply = await world.client.saveMethod(oidc.type, {
      ...oidc.config(world),
      custom_claims_rules: { a: "b" },
    });
    expectInvalid(reply, "config.custom_claims_rules");
    expect(reply.body.message).toContain("custom_claim_rules");
  });

  it("a private key among pasted keys is refused, and not quoted", async () => {
    const privateJwk = world.oidc.keys.current.privateKey.export({ format: "jwk" });
    const reply = await world.client.saveMethod(oidc.type, {
      ...oidc.config(world),
      jwks: { keys: [privateJwk] },
    });
    expectInvalid(reply, "config.jwks");
    expect(reply.text).not.toContain(privateJwk.d);
  });

  it("1,000 ordinary regexes are saved, and the last admits its workload", async () => {
    const method = await methodFor(world, oidc, { allowed_subjects: ordinaryRegexes() });
    const credential = await oidc.credential(world, { subject: "repo:acme/service-999:ref:refs/heads/main" });
    expect(await world.client.verdict(method, credential)).toBe("200");
  });

  it("a refused save takes no name", async () => {
    const name = uniqueName("retried");
    expect((await world.client.saveMethod(oidc.type, {}, { name })).status).toBe(400);
    expect((await world.client.saveMethod(oidc.type, oidc.config(world), { name })).status).toBe(201);
  });

  // Nothing logs in through these methods, so their real issuers are never called.
  describe("on an issuer shared by strangers", () => {
    it.each(ADMITS_STRANGERS)("refuses %s %j", async (type, config) => {
      expectInvalid(await world.client.saveMethod(type, config), "config");
    });

    it.each(PINS_AN_OWNER)("saves %s %j", async (type, config) => {
      const reply = await world.client.saveMethod(type, config);
      expect(reply.status, reply.text).toBe(201);
    });
  });
}
