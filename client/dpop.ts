import type { CryptoKey, JWK } from "jose";
import { sha256 } from "../shared/util/digest.ts";
import { type Clock, toSeconds } from "../shared/util/time.ts";

interface ProofRequest {
  method: string;
  url: string;
  accessToken?: string;
  nonce?: string | undefined;
}

export type Prove = (request: ProofRequest) => Promise<string>;

/** Makes DPoP proofs (RFC 9449) with one key, which is made on first use and cannot be exported. */
export function createProver(now: Clock): Prove {
  let key: Promise<{ privateKey: CryptoKey; jwk: JWK }> | undefined;

  return async ({ method, url, accessToken, nonce }) => {
    // Loaded on use, so that a client without DPoP starts faster.
    const { exportJWK, generateKeyPair, SignJWT } = await import("jose");
    key ??= generateKeyPair("ES256").then(async ({ privateKey, publicKey }) => ({
      privateKey,
      jwk: await exportJWK(publicKey),
    }));
    const { privateKey, jwk } = await key;
    const { origin, pathname } = new URL(url);
    return new SignJWT({
      jti: crypto.randomUUID(),
      htm: method,
      htu: origin + pathname,
      iat: toSeconds(now()),
      ath: accessToken && (await sha256(accessToken)),
      nonce,
    })
      .setProtectedHeader({ typ: "dpop+jwt", alg: "ES256", jwk })
      .sign(privateKey);
  };
}
