import { randomUUID } from "node:crypto";
import { compactVerify, decodeProtectedHeader, importJWK } from "jose";
import { expect, it } from "vitest";
import { startOidcIssuer } from "../../../cli/demo/stand-ins/oidc.ts";
import { ecdsaDerToJws } from "../../../shared/signing/ecdsa-signature.ts";
import { signToken } from "../../../shared/signing/sign-token.ts";
import { keysIn } from "../../support/keys-in-kms.ts";
import { AWS_CREDENTIALS, AWS_ENV, awsError, startKms } from "../../support/kms.ts";
import { forThisTest } from "../../support/lifetime.ts";
import { tokenFrom } from "../../support/oauth.ts";
import { startTestService } from "../../support/service.ts";
import { methodFor, oidc } from "../../support/workloads.ts";

it.each([
  "",
  "3000",
  "3006020101020101ff",
  "3006020101030101",
  "3006020101020501",
  `3026022101${"00".repeat(32)}020101`,
])("takes %j for no signature", (hex) => {
  expect(ecdsaDerToJws(Buffer.from(hex, "hex"))).toBeUndefined();
});

it("signs a token far past KMS's 4 KiB with RS256", async () => {
  const kms = await forThisTest(startKms());
  const [key] = await keysIn(kms, [kms.createKey("RSA_2048")])();
  const { protectedHeader } = await compactVerify(
    await signToken({ scope: "x".repeat(20_000) }, "access_token", key),
    await importJWK(key.publicJwk),
  );
  expect(protectedHeader).toEqual({ alg: "RS256", typ: "at+jwt", kid: key.kid });
});

it.each([
  ["throttling", () => awsError("ThrottlingException"), 4],
  ["its own failure", () => awsError("KMSInternalException", 500), 4],
  ["a dropped connection", () => "drop", 4],
  ["a denial", () => awsError("AccessDeniedException"), 1],
  ["a short signature", () => Response.json({ Signature: "AAAA" }), 1],
  ["a wrong signature of the right length", () => Response.json({ Signature: btoa("a".repeat(256)) }), 1],
  ["a reply past 64 KiB", () => new Response(" ".repeat(64 * 1024 + 1)), 1],
  ["an error code that is not text", () => Response.json({ __type: { toString: 0 } }, { status: 400 }), 1],
])("meets %s with a bounded number of attempts", async (_name, fault, attempts) => {
  const kms = await forThisTest(startKms());
  const [key] = await keysIn(kms, [kms.createKey()])();
  kms.misbehave(fault);
  await expect(signToken({}, "access_token", key)).rejects.toMatchObject({
    reason: "signer_unavailable",
    message: expect.not.stringContaining("Said the stand-in"),
  });
  expect(kms.requests).toHaveLength(1 + attempts);
});

it("signs once throttling passes", async () => {
  const kms = await forThisTest(startKms());
  const [key] = await keysIn(kms, [kms.createKey()])();
  kms.misbehave(() => (kms.requests.length <= 3 ? awsError("ThrottlingException") : undefined));
  expect(decodeProtectedHeader(await signToken({}, "access_token", key)).kid).toBe(key.kid);
});

it("skips a key that is switched off, and names a wrong key or credential", async () => {
  const kms = await forThisTest(startKms());
  const [disabled, live] = [kms.createKey("ECC_NIST_P256"), kms.createKey("ECC_NIST_P256")];
  kms.disableKey(disabled);
  const wrong = [kms.createKey("ECC_NIST_P384"), kms.createKey("SYMMETRIC_DEFAULT")];
  expect(await keysIn(kms, [disabled, live, ...wrong])()).toMatchObject([
    { source: disabled, isRuledOut: true, problem: expect.stringContaining("DisabledException") },
    { source: live, alg: "ES256" },
    { isRuledOut: true, problem: expect.stringContaining("is not a SIGN_VERIFY key") },
    { isRuledOut: true, problem: expect.stringContaining("UnsupportedOperationException") },
  ]);
  expect(
    await keysIn(kms, [live], { credentials: () => ({ ...AWS_CREDENTIALS, secretAccessKey: "wrong" }) })(),
  ).toMatchObject([{ isRuledOut: false, problem: expect.stringContaining("InvalidSignatureException") }]);
});

it("serves with KMS on Node: one Sign for a warm login, and an outage uses up no single-use credential", async () => {
  const kms = await forThisTest(startKms());
  const env = { ...AWS_ENV, TOKENFERRY_KMS_KEY_IDS: kms.createKey(), TOKENFERRY_KMS_ENDPOINT: kms.url };
  const service = await forThisTest(startTestService({ env }));
  const world = { ...service, oidc: await forThisTest(startOidcIssuer()) };
  const reusable = await methodFor(world, oidc);
  await tokenFrom(world, reusable);
  service.fetched.length = 0;
  await tokenFrom(world, reusable);
  expect([service.fetched, kms.calls.at(-1).action]).toEqual([[kms.url], "Sign"]);

  const method = await methodFor(world, oidc, { single_use: true });
  const credential = await oidc.credential(world, { claims: { jti: randomUUID() } });
  kms.misbehave(() => awsError("ThrottlingException"));
  expect(await service.client.verdict(method, credential)).toBe("503 signer_unavailable");
  kms.recover();
  expect(await service.client.verdict(method, credential)).toBe("200");
});
