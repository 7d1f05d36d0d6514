import { compactVerify, importJWK } from "jose";
import { expect, it } from "vitest";
import { signToken } from "../../../shared/signing/sign-token.ts";
import { keysIn } from "../../support/keys-in-kms.ts";
import { startKms } from "../../support/kms.ts";
import { forThisTest } from "../../support/lifetime.ts";

it("makes 2,000 ES256 signatures that all verify, short r and s among them", {
  timeout: 300_000,
}, async () => {
  const kms = await forThisTest(startKms());
  const [key] = await keysIn(kms, [kms.createKey("ECC_NIST_P256")])();
  const publicKey = await importJWK(key.publicJwk);
  const short = { r: 0, s: 0 };
  // One signature in 256 has a short r. In the rare run with none among 2,000, it goes on until there is one.
  for (let signed = 0; signed < 2000 || (signed < 10_000 && short.r * short.s === 0); signed++) {
    const token = await signToken({ jti: signed }, "access_token", key);
    await compactVerify(token, publicKey);
    const signature = Buffer.from(token.split(".")[2], "base64url");
    short.r += Number(signature[0] === 0);
    short.s += Number(signature[32] === 0);
  }
  expect(Math.min(short.r, short.s)).toBeGreaterThan(0);
  expect(kms.calls.filter(({ action }) => action === "GetPublicKey")).toHaveLength(1);
});
