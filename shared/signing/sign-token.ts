import type { TokenFormat } from "../model/configuration.ts";
import type { SigningKey } from "../model/signing-key.ts";
import { headerTypeOf, type TokenClaims } from "../model/token-claims.ts";
import { textToBase64url } from "../util/base64url-text.ts";
import { oncePer } from "../util/bounded-map.ts";
import { Outage } from "../util/errors.ts";

// No other members: Entra and the JWT-SVID standard allow only these.
const encodedHeaders = oncePer(({ alg, kid }: SigningKey) => {
  const encode = (typ: string): string => textToBase64url(JSON.stringify({ alg, typ, kid }));
  return { "at+jwt": encode("at+jwt"), JWT: encode("JWT") };
});

/** jose can sign only with a key that it holds, and ours may be in a KMS: so the parts are joined here. */
export async function signToken(claims: TokenClaims, format: TokenFormat, key: SigningKey): Promise<string> {
  const header = encodedHeaders(key)[headerTypeOf(format)];
  const signingInput = `${header}.${textToBase64url(JSON.stringify(claims))}`;
  try {
    return `${signingInput}.${await key.sign(signingInput)}`;
  } catch (error) {
    const fallback = error instanceof Outage && (await key.fallback?.());
    if (!fallback) throw error;
    return signToken(claims, format, fallback);
  }
}
