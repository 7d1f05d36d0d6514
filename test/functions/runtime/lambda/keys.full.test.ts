import { createLocalJWKSet, jwtVerify } from "jose";
import { expect, it } from "vitest";
import { startOidcIssuer } from "../../../../cli/demo/stand-ins/oidc.ts";
import { editKeyRecords } from "../../../../shared/signing/key-records.ts";
import { awsError } from "../../../support/kms.ts";
import { startLambdas } from "../../../support/lambda.ts";
import { forThisTest } from "../../../support/lifetime.ts";
import { methodFor, oidc } from "../../../support/workloads.ts";

it("cold functions publish an active key that KMS denies, and sign with the older one, within their roles", async () => {
  const lambdas = await forThisTest(startLambdas({ keySpecs: ["ECC_NIST_P256", "RSA_2048"] }));
  const [warm, cold] = [0, 1].map((instance) => lambdas.via({ instance }).client);
  const jwks = (await warm.send("/.well-known/jwks.json")).body;
  const kids = jwks.keys.map(({ kid }) => kid);
  // The functions read the real clock, so the history is made older: the first key retires in an hour.
  const publishedAt = Date.now() - (11 * 60 + 20) * 60_000;
  await editKeyRecords(lambdas.dynamo.openStore(lambdas.table), ({ history, notes }) => ({
    history: { ...history, published: Object.fromEntries(kids.map((kid) => [kid, publishedAt])) },
    notes,
  }));
  lambdas.kms.failKey(lambdas.keyArns[1], () => awsError("AccessDeniedException"));

  const world = { client: cold, issuer: lambdas.issuer, oidc: await forThisTest(startOidcIssuer()) };
  const body = { method_id: (await methodFor(world, oidc)).id, ...(await oidc.credential(world)) };
  for (const type of [oidc.type, undefined]) {
    const { cv_jwt } = (await cold.login(body, type)).body;
    expect((await jwtVerify(cv_jwt, createLocalJWKSet(jwks))).protectedHeader.kid).toBe(kids[0]);
  }
  expect((await cold.send("/.well-known/jwks.json")).body).toEqual(jwks);
  const { items, warnings } = (await cold.admin("GET", "/keys")).body;
  expect(items.map(({ state }) => state)).toEqual(["retiring", "active"]);
  expect(Date.parse(items[0].retires_at)).toBeGreaterThan(Date.now() + 12 * 3600_000);
  expect(warnings).toContainEqual(expect.stringMatching(`${lambdas.keyArns[1]}.*AccessDeniedException`));

  expect((await cold.admin("POST", `/keys/${kids[1]}/withdraw`)).body.state).toBe("withdrawn");
  expect(lambdas.denied).toEqual([]);
});
