import { CompactSign, decodeJwt } from "jose";
import { expect, it, onTestFinished, vi } from "vitest";
import { startKubernetes } from "../../../cli/demo/stand-ins/kubernetes.ts";
import { startOidcIssuer } from "../../../cli/demo/stand-ins/oidc.ts";
import { startSts } from "../../../cli/demo/stand-ins/sts.ts";
import { createDpopKey, GRANTS, postForm } from "../../support/oauth.ts";
import { startWorld } from "../../support/provider-world.ts";
import { tamper } from "../../support/tokens.ts";
import { ACCOUNT, aws, k8sByReview, methodFor, oidc } from "../../support/workloads.ts";

it.each([
  `arn:aws:iam::${ACCOUNT}:role/other|arn:aws:iam::444455556666:role/ledger-etl`,
  `arn:aws:iam::${ACCOUNT}:role/other|arn:aws:iam::${ACCOUNT}:user/ledger-etl`,
  `arn:aws:iam::${ACCOUNT}:role/[^/]/ledger-etl`,
])("does not read the regex %s as a role with a path", async (entry) => {
  const world = await startWorld({ sts: startSts });
  const method = await methodFor(world, aws, { allowed_arns: [entry] });
  expect(await world.client.verdict(method, await aws.credential(world))).toBe("401 arn_not_allowed");
});

const GITHUB = "https://token.actions.githubusercontent.com";

it.each([
  ["oidc_generic", { expected_issuer: GITHUB, allowed_subjects: ["repo:acme/[!-[:alpha:]|.*]?"] }],
  [
    "oidc_generic",
    {
      expected_issuer: "https://confidentialcomputing.googleapis.com",
      custom_claim_rules: { swname: "CONFIDENTIAL_SPACE" },
    },
  ],
  ["gcp_iam", { custom_claim_rules: { email: "*@compute-system.iam.gserviceaccount.com" } }],
  ["gcp_iam", { custom_claim_rules: { email: "*@serverless-robot-prod.iam.gserviceaccount.com" } }],
  ["azure_msi", { custom_claim_rules: { tid: "9188040d-6c67-4c5b-b112-36a304b66dad" } }],
])("sees that a %s method with %j admits strangers", async (type, config) => {
  const { client } = await startWorld();
  expect((await client.saveMethod(type, config)).body.message).toContain("would admit strangers");
});

it.each([
  ["aws_iam", { allowed_arns: [`arn:aws:sts::${ACCOUNT}:assumed-role/.*-prod.*`] }, "session's name"],
  [
    "azure_msi",
    {
      allowed_object_ids: ["7d4e1f08-92ab-4c63-8e15-b0a6c3d9f247"],
      expected_audience: "https://management.azure.com/",
    },
    "Microsoft's own services",
  ],
  [
    "oidc_generic",
    { expected_issuer: "https://vault.example/v1/identity/oidc", subject: "job:ledger" },
    "entity's id",
  ],
])("warns of a %s method with %j", async (type, config, warning) => {
  const { client } = await startWorld();
  expect((await client.createMethod(type, config)).warnings).toContainEqual(expect.stringContaining(warning));
});

it("takes a forged token whose exp cannot become a number for no token", async () => {
  const world = await startWorld({ oidc: startOidcIssuer });
  const exp = { toString: 0 };
  const method = await methodFor(world, oidc, { single_use: true });
  const { cv_jwt } = (await world.client.attempt(method, await oidc.credential(world))).body;
  const token = tamper(cv_jwt, { exp });
  expect((await postForm(world.client, "/oauth/revoke", { token })).status).toBe(200);
  expect(
    (await world.client.admin("GET", "/methods", undefined, { authorization: `Bearer ${token}` })).status,
  ).toBe(401);
  const signed = await new CompactSign(
    Buffer.from(JSON.stringify({ ...decodeJwt(await oidc.token(world)), exp })),
  )
    .setProtectedHeader({ alg: "ES256" })
    .sign(world.oidc.keys.current.privateKey);
  expect(await world.client.verdict(method, { oidc_token: signed })).toBe("401 missing_expiry");
});

it("answers MSAL for Go, which adds scopes and wants none of ours back", async () => {
  const world = await startWorld({ oidc: startOidcIssuer });
  const { client_id } = await methodFor(world, oidc);
  const fields = {
    client_id,
    scope: "api://x/.default openid offline_access profile",
    ...GRANTS.assertion(await oidc.token(world)),
  };
  expect(Object.keys((await postForm(world.client, "/tenant/oauth2/v2.0/token", fields)).body)).toEqual([
    "access_token",
    "token_type",
    "expires_in",
  ]);
});

it("narrows tags on Tailscale's route, and takes a typed client's method_id of 0 for none", async () => {
  const world = await startWorld({ oidc: startOidcIssuer });
  const { client_id } = await methodFor(world, oidc, {}, { tags: ["a", "b"] });
  const jwt = await oidc.token(world);
  expect(
    decodeJwt(
      (await postForm(world.client, "/api/v2/oauth/token-exchange", { client_id, jwt, tags: "a" })).body
        .access_token,
    ).tags,
  ).toEqual(["a"]);
  expect((await world.client.login({ method_id: 0, client_id, oidc_token: jwt })).status).toBe(200);
});

it("does not count replayed proofs towards max_logins_per_minute", async () => {
  const world = await startWorld({ oidc: startOidcIssuer });
  const method = await methodFor(world, oidc, {}, { max_logins_per_minute: 3 });
  const credential = await oidc.credential(world);
  const headers = { dpop: await (await createDpopKey()).proof(`${world.issuer}/workload-identity/login`) };
  const replay = () =>
    world.client.send("/workload-identity/login", {
      method: "POST",
      headers,
      body: JSON.stringify({ method_id: method.id, ...credential }),
    });
  await Promise.all([replay(), replay(), replay()]);
  expect((await replay()).status).toBe(400);
  const verdicts = [];
  for (let n = 0; n < 3; n++) verdicts.push(await world.client.verdict(method, credential));
  expect(verdicts).toEqual(["200", "200", "429 rate_limited"]);
});

it("verifies and reviews a token once for all the methods of a connection", async () => {
  const world = await startWorld({ oidc: startOidcIssuer, kubernetes: startKubernetes });
  const { id, client_id } = await world.client.createConnection();
  for (const name of ["ledger", "billing", "audit"]) {
    await methodFor(world, k8sByReview, { allowed_namespaces: [name] }, { app_connection_id: id });
    await methodFor(world, oidc, { allowed_subjects: [`job:${name}`] }, { app_connection_id: id });
  }
  const tokens = [await k8sByReview.token(world), await oidc.token(world)];
  const verify = vi.spyOn(crypto.subtle, "verify");
  onTestFinished(() => verify.mockRestore());
  expect(
    (await postForm(world.client, "/oauth/token", { client_id, ...GRANTS.exchange(tokens[1]) })).status,
  ).toBe(200);
  expect(verify).toHaveBeenCalledTimes(1);
  expect(
    (await postForm(world.client, "/oauth/token", { client_id, ...GRANTS.exchange(tokens[0]) })).status,
  ).toBe(200);
  expect(world.kubernetes.requests).toHaveLength(1);
});
