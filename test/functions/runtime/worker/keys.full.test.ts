import { createLocalJWKSet, jwtVerify } from "jose";
import { expect, it } from "vitest";
import { startOidcIssuer } from "../../../../cli/demo/stand-ins/oidc.ts";
import { awsError, startKms } from "../../../support/kms.ts";
import { forThisTest } from "../../../support/lifetime.ts";
import { tokenFrom } from "../../../support/oauth.ts";
import { startWorker } from "../../../support/worker.ts";
import { methodFor, oidc } from "../../../support/workloads.ts";

it("in workerd, a cold isolate publishes keys that it cannot load, and signs with the one that works", async () => {
  const kms = await forThisTest(startKms());
  const primary = kms.createKey("ECC_NIST_P256", { multiRegion: true });
  const [denied, silent] = [kms.createKey("RSA_2048"), kms.createKey("ECC_NIST_P256")];
  const arns = [denied, primary, kms.replicateKey(primary, "us-east-1"), silent];
  const vars = { TOKENFERRY_KMS_KEY_IDS: arns.join(), TOKENFERRY_KMS_ENDPOINT: kms.url };
  const worker = await forThisTest(startWorker({ instances: 2, keySpec: "ECC_NIST_P256", vars }));
  const [warm, cold] = worker.instances;
  const jwksOf = async ({ client }) => (await client.send("/.well-known/jwks.json")).body;
  await expect.poll(async () => (await jwksOf(warm)).keys, { timeout: 20_000 }).toHaveLength(3);
  // /keys reads the store itself.
  await expect
    .poll(async () => (await warm.client.admin("GET", "/keys")).body.items.every((key) => key.published_at), {
      timeout: 20_000,
    })
    .toBe(true);
  const jwks = await jwksOf(warm);

  for (const arn of [denied, primary]) kms.failKey(arn, () => awsError("AccessDeniedException"));
  kms.failKey(silent, () => new Promise(() => {}));
  const world = { ...cold, oidc: await forThisTest(startOidcIssuer()) };
  const token = await tokenFrom(world, await methodFor(world, oidc));
  expect(await jwksOf(cold)).toEqual(jwks);
  expect((await jwtVerify(token, createLocalJWKSet(jwks))).protectedHeader.kid).toBe(jwks.keys[1].kid);
  const { warnings } = (await cold.client.admin("GET", "/keys")).body;
  for (const arn of [denied, primary, silent]) expect(warnings.join()).toContain(arn);
});
