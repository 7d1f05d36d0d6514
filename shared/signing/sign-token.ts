import type { SigningKey } from "../model/signing-key.ts";
import type { TokenClaims } from "../model/token-claims.ts";
import { textToBase64url } from "../util/base64url-text.ts";
import { oncePer } from "../util/bounded-map.ts";
import { Outage } from "../util/errors.ts";

const encodedHeader = oncePer(({ alg, kid }: SigningKey) =>
  textToBase64url(JSON.stringify({ alg, typ: "at+jwt", kid })),
);

/** jose can sign only with a key that it holds, and ours may be in a KMS: so the parts are joined here. */
export async function signToken(claims: TokenClaims, key: SigningKey): Promise<string> {
  const signingInput = `${encodedHeader(key)}.${textToBase64url(JSON.stringify(claims))}`;
  try {
    return `${signingInput}.${await key.sign(signingInput)}`;
  } catch (error) {
    const fallback = error instanceof Outage && (await key.fallback?.());
    if (!fallback) throw error;
    return signToken(claims, fallback);
  }
}
