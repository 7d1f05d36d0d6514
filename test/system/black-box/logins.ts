import { decodeJwt } from "jose";
import { describe, expect, it } from "vitest";
import { publicPem, resign, secondsFromNow } from "../../support/tokens.ts";
import {
  ACCOUNT,
  aws,
  azure,
  GOOGLE_SUBJECT,
  gcp,
  JWT_WORKLOADS,
  k8sByKeys,
  k8sByReview,
  methodFor,
  OBJECT_ID,
  OTHER_GUID,
  oidc,
  spiffe,
  WORKLOADS,
} from "../../support/workloads.ts";

export function logins(world) {
  async function verdict(workload, config = {}, changes = {}) {
    return world.client.verdict(
      await methodFor(world, workload, config),
      await workload.credential(world, changes),
    );
  }

  describe.each(WORKLOADS)("$name", (workload) => {
    it.each([
      ["method_id", (method) => ({ method_id: method.id })],
      ["method_id as digits", (method) => ({ method_id: String(method.id) })],
      ["client_id", (method) => ({ client_id: method.client_id })],
    ])("logs in by %s on both routes", async (_name, select) => {
      const method = await methodFor(world, workload);
      const body = { ...select(method), ...(await workload.credential(world)) };
      for (const route of [undefined, workload.type]) {
        const reply = await world.client.login(body, route);
        expect(reply.status, reply.text).toBe(200);
        expect(decodeJwt(reply.body.cv_jwt).method_id).toBe(method.id);
      }
    });

    it("names the workload in the token and in one log entry", async () => {
      const method = await methodFor(world, workload);
      const { body, log } = await world.client.attempt(method, await workload.credential(world));
      const claims = decodeJwt(body.cv_jwt);
      const identity = { type: workload.type, issuer: expect.any(String), subject: workload.subject };
      expect(claims).toMatchObject({ sub: `${method.id}:${workload.subject}`, workload: identity });
      expect(log).toMatchObject({
        outcome: "allowed",
        type: workload.type,
        method_id: method.id,
        workload: identity,
        jti: claims.jti,
        duration_ms: expect.any(Number),
      });
    });
  });

  describe.each(JWT_WORKLOADS)("$name", (workload) => {
    it.each([
      ["expired", () => ({ iat: secondsFromNow(-300), nbf: undefined, exp: secondsFromNow(-10) })],
      ["early", () => ({ iat: secondsFromNow(30), nbf: secondsFromNow(30) })],
    ])("allows for clock skew in a token that seems just %s", async (_name, claims) => {
      const token = await resign(
        await workload.token(world),
        world[workload.provider].keys.current,
        claims(),
      );
      expect(await world.client.verdict(await methodFor(world, workload), { [workload.field]: token })).toBe(
        "200",
      );
    });
  });

  it.each([k8sByKeys, gcp, azure, oidc])(
    "$name uses pasted keys without calling the issuer",
    async (workload) => {
      const provider = world[workload.provider];
      const calls = provider.requests.length;
      expect(await verdict(workload, { jwks_uri: undefined, jwks: provider.keys.jwks() })).toBe("200");
      expect(provider.requests).toHaveLength(calls);
    },
  );

  it.each([
    ["a pasted bundle", () => ({ trust_bundle: world.spiffe.bundle() })],
    ["a bundle pasted as text", () => ({ trust_bundle: JSON.stringify(world.spiffe.bundle()) })],
    ["a PEM public key", () => ({ trust_bundle_pem: publicPem(world.spiffe.keys.current) })],
  ])("spiffe trusts %s", async (_name, source) => {
    expect(await verdict(spiffe, { bundle_endpoint_url: undefined, ...source() })).toBe("200");
  });

  it("spiffe takes a JWT-SVID without its optional kid, typ and iat", async () => {
    const header = { kid: undefined, typ: undefined };
    const jwt_svid = await resign(
      await spiffe.token(world),
      world.spiffe.keys.current,
      { iat: undefined },
      header,
    );
    expect(await world.client.verdict(await methodFor(world, spiffe), { jwt_svid })).toBe("200");
  });

  it("gcp_iam takes Google's issuer without its scheme", async () => {
    const gcp_jwt = await resign(await gcp.token(world), world.google.keys.current, {
      iss: "accounts.google.com",
    });
    expect(await world.client.verdict(await methodFor(world, gcp), { gcp_jwt })).toBe("200");
  });

  it("oidc_generic expects a generated audience by default", async () => {
    const method = await methodFor(world, oidc, { expected_audience: undefined });
    expect(method.audience).toBe(`${new URL(world.issuer).host}/${method.client_id}`);
    const credential = await oidc.credential(world, { audience: method.audience });
    expect(await world.client.verdict(method, credential)).toBe("200");
    expect(await world.client.verdict(method, await oidc.credential(world))).toBe("401 wrong_audience");
  });

  it("k8s_sa lets a token review itself when it is also valid for the API server", async () => {
    const account = { namespace: "ledger", name: "self-reviewer" };
    world.kubernetes.allowReviews(account);
    const config = { reviewer_token: undefined, allowed_sa_names: [account.name] };
    const audiences = [world.issuer, world.kubernetes.issuer];
    expect(await verdict(k8sByReview, config, { ...account, audiences })).toBe("200");
  });

  it("aws_iam takes an IAM user's long-lived key", async () => {
    const credentials = world.sts.createUser({ account: ACCOUNT, name: "ops/deploy" });
    expect(await verdict(aws, { allowed_arns: [credentials.identity.Arn] }, { credentials })).toBe("200");
  });

  it.each(
    [
      [
        "namespace and name wildcards",
        k8sByReview,
        { allowed_namespaces: ["x", "led*"], allowed_sa_names: ["*"] },
      ],
      ["a regex on the role", aws, { allowed_arns: [`arn:aws:iam::${ACCOUNT}:role/ledger-.+`] }],
      [
        "a regex on the session",
        aws,
        { allowed_arns: [`arn:aws:sts::${ACCOUNT}:assumed-role/ledger-etl/.+`] },
      ],
      ["a Google subject", gcp, { allowed_emails: undefined, allowed_subjects: [GOOGLE_SUBJECT] }],
      ["an object id in capitals", azure, { allowed_object_ids: [OTHER_GUID, OBJECT_ID.toUpperCase()] }],
      ["an object id without a tenant", azure, { tenant_id: undefined }],
      ["a subject wildcard", oidc, { allowed_subjects: undefined, subject: "job:*" }],
      [
        "an entry that equals the subject",
        oidc,
        { allowed_subjects: ["auth0|a+b"] },
        { subject: "auth0|a+b" },
      ],
      ["a number", oidc, { custom_claim_rules: { runner_id: "7" } }, { claims: { runner_id: 7 } }],
      ["a boolean", oidc, { custom_claim_rules: { protected: true } }, { claims: { protected: "true" } }],
      [
        "a list's element",
        oidc,
        { custom_claim_rules: { groups: ["x", "dev*"] } },
        { claims: { groups: ["a", "devs"] } },
      ],
    ].map(([name, workload, config, changes]) => ({ name, workload, config, changes })),
  )("a rule matches by $name", async ({ workload, config, changes }) => {
    expect(await verdict(workload, config, changes)).toBe("200");
  });
}
