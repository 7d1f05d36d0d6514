import { beforeAll, describe, expect, it } from "vitest";
import { createSigningKey, publicJwk } from "../../../cli/demo/stand-ins/signing-keys.ts";
import { startSpiffe } from "../../../cli/demo/stand-ins/spiffe.ts";
import { createCa } from "../../support/certificates.ts";
import { forThisTest } from "../../support/lifetime.ts";
import { resign, secondsFromNow, tamper, withAlgNone, withPublicKeyAsSecret } from "../../support/tokens.ts";
import {
  azure,
  gcp,
  JWT_WORKLOADS,
  k8sByKeys,
  methodFor,
  OTHER_GUID,
  oidc,
  spiffe,
} from "../../support/workloads.ts";

// A row is [what is wrong, the reason, how to spoil the token, changes to the method's config].
// A spoiler gets the valid `token`, the issuer's `key`, a `stranger` key, and `mint` to ask for another token.
const claims = (changes) => (valid) => resign(valid.token, valid.key, changes);
const issuedAgo = (seconds, lifetime) => (valid) =>
  claims({ iat: secondsFromNow(-seconds), nbf: undefined, exp: secondsFromNow(lifetime - seconds) })(valid);
const issuedFor = (request) => (valid) => valid.mint(request);
const unchanged = (valid) => valid.token;

const EVERY_TYPE = [
  ["not a JWT", "malformed_token", () => "not-a-jwt"],
  ["cut off before its signature", "malformed_token", ({ token }) => token.slice(0, token.lastIndexOf("."))],
  ["alg none", "algorithm_not_allowed", ({ token }) => withAlgNone(token)],
  [
    "HS256 keyed with the public key",
    "algorithm_not_allowed",
    ({ token, key }) => withPublicKeyAsSecret(token, key),
  ],
  ["signed by a stranger", "unknown_key", ({ token, stranger }) => resign(token, stranger)],
  [
    "signed by a stranger under the issuer's kid",
    "bad_signature",
    ({ token, key, stranger }) => resign(token, { ...stranger, kid: key.kid }),
  ],
  ["changed after signing", "bad_signature", ({ token }) => tamper(token, { exp: secondsFromNow(999_999) })],
  ["for another audience", "wrong_audience", claims({ aud: "https://other.example" })],
  ["without an audience", "wrong_audience", claims({ aud: undefined })],
  ["without an expiry", "missing_expiry", claims({ exp: undefined })],
  ["expired", "token_expired", issuedAgo(420, 300)],
  ["not valid yet", "token_not_yet_valid", (valid) => claims({ nbf: secondsFromNow(200) })(valid)],
  ["older than the method allows", "token_too_old", issuedAgo(600, 3600), { max_token_age_seconds: 120 }],
  [
    "bound to a key",
    "bound_credential",
    claims({ cnf: { jkt: "0ZcOCORZNYy-DWpqq30jZyJGHTN0d2HglBV3uiguA4I" } }),
  ],
  [
    "with another value in a ruled claim",
    "claim_not_allowed",
    claims({ env: "dev" }),
    { custom_claim_rules: { env: "prod" } },
  ],
  ["without a ruled claim", "claim_not_allowed", unchanged, { custom_claim_rules: { env: "prod*" } }],
];

const OTHER_ISSUER = ["from another issuer", "wrong_issuer", claims({ iss: "https://other.example" })];
const OWN_KEY_IN_HEADER = ({ token, stranger }) => resign(token, stranger, {}, { jwk: publicJwk(stranger) });

const BY_TYPE = new Map([
  [
    k8sByKeys,
    [
      OTHER_ISSUER,
      ["from another namespace", "namespace_not_allowed", issuedFor({ namespace: "ledger-dev" })],
      ["of another service account", "service_account_not_allowed", issuedFor({ name: "default" })],
      ["meant for the API server", "wrong_audience", issuedFor({ audiences: undefined })],
      [
        "of a user, not a service account",
        "bad_subject",
        claims({ sub: "ledger:ledger-api", "kubernetes.io": undefined }),
      ],
    ],
  ],
  [
    gcp,
    [
      OTHER_ISSUER,
      [
        "of another project's account",
        "email_not_allowed",
        issuedFor({ email: "job@other.iam.gserviceaccount.com" }),
      ],
      ["with an unverified email", "email_not_verified", claims({ email_verified: false })],
      [
        "of another subject",
        "subject_not_allowed",
        unchanged,
        { allowed_subjects: ["104729581736450918274"] },
      ],
    ],
  ],
  [
    azure,
    [
      OTHER_ISSUER,
      ["from another tenant", "wrong_tenant", issuedFor({ tenantId: OTHER_GUID })],
      [
        "whose issuer is another tenant's",
        "wrong_issuer",
        claims({ iss: `https://sts.windows.net/${OTHER_GUID}/` }),
      ],
      [
        "whose issuer is not its tenant's, with no tenant pinned",
        "wrong_issuer",
        claims({ tid: OTHER_GUID }),
        { tenant_id: undefined },
      ],
      ["of another identity", "object_id_not_allowed", issuedFor({ objectId: OTHER_GUID })],
    ],
  ],
  [
    oidc,
    [
      OTHER_ISSUER,
      ["that brings its own key", "unknown_key", OWN_KEY_IN_HEADER],
      ["without a subject", "bad_subject", claims({ sub: undefined })],
      ["of another subject", "subject_not_allowed", issuedFor({ subject: "job:billing" })],
      ["whose subject has a second line", "subject_not_allowed", issuedFor({ subject: "job:ledger\nx" })],
      ["that passes one subject rule of two", "subject_not_allowed", unchanged, { subject: "task:*" }],
    ],
  ],
  [
    spiffe,
    [
      [
        "with a header that JWT-SVIDs forbid",
        "header_not_allowed",
        ({ token, key }) => resign(token, key, {}, { jwk: publicJwk(key) }),
      ],
      [
        "from another trust domain",
        "wrong_trust_domain",
        claims({ sub: "spiffe://example.org/ns/ledger/sa/api" }),
      ],
      ["whose subject is no SPIFFE ID", "bad_subject", claims({ sub: "ns/ledger/sa/api" })],
      ["with a dot segment", "bad_subject", issuedFor({ path: "/ns/x/../ledger/sa/api" })],
      ["of another workload", "spiffe_id_not_allowed", issuedFor({ path: "/ns/ledger/sa/api-2" })],
    ],
  ],
]);

export function spoiledJwts(world) {
  const strangers = {};
  beforeAll(async () => {
    for (const alg of ["RS256", "ES256"]) strangers[alg] = await createSigningKey(alg);
  });

  describe.each(JWT_WORKLOADS)("$name", (workload) => {
    for (const [fault, reason, spoil, config] of [...EVERY_TYPE, ...BY_TYPE.get(workload)]) {
      it(`${fault}: ${reason}`, async () => {
        const method = await methodFor(world, workload, config);
        const key = world[workload.provider].keys.current;
        const mint = (request) => workload.token(world, request);
        const spoiled = await spoil({ token: await mint(), key, stranger: strangers[key.alg], mint });
        expect(await world.client.verdict(method, { [workload.field]: spoiled })).toBe(`401 ${reason}`);
      });
    }

    it("sent twice to a single-use method: credential_replayed", async () => {
      const method = await methodFor(world, workload, { single_use: true });
      const credential = await workload.credential(world);
      expect(await world.client.verdict(method, credential)).toBe("200");
      expect(await world.client.verdict(method, credential)).toBe("401 credential_replayed");
    });
  });

  it("is let through once when ten copies race to a single-use method", async () => {
    const method = await methodFor(world, oidc, { single_use: true });
    const credential = await oidc.credential(world, { claims: { jti: "raced" } });
    const verdicts = await Promise.all(
      Array.from({ length: 10 }, () => world.client.verdict(method, credential)),
    );
    expect(verdicts.sort()).toEqual(["200", ...Array(9).fill("401 credential_replayed")]);
  });

  it("does not make the service fetch the key URL that it names", async () => {
    const calls = world.google.requests.length;
    const header = { jku: world.google.jwksUri, x5u: world.google.jwksUri };
    const oidc_token = await resign(await oidc.token(world), world.google.keys.current, {}, header);
    expect(await world.client.verdict(await methodFor(world, oidc), { oidc_token })).toBe("401 unknown_key");
    expect(world.google.requests).toHaveLength(calls);
  });

  it("is not accepted on the strength of a SPIFFE bundle's X.509 authority", async () => {
    const ca = await createCa("spire");
    const spire = { ...world, spiffe: await forThisTest(startSpiffe({ authority: ca.pem })) };
    const jwt_svid = await resign(await spiffe.token(spire), { alg: "ES256", privateKey: ca.privateKey });
    expect(await world.client.verdict(await methodFor(spire, spiffe), { jwt_svid })).toBe(
      "401 bad_signature",
    );
  });
}
