import type { Workload } from "../identity/common/verifier.ts";
import type { SigningKey } from "../model/signing-key.ts";
import { textToBase64url } from "../util/base64url-text.ts";
import { oncePer } from "../util/bounded-map.ts";
import { Outage } from "../util/errors.ts";

/** RFC 7800: what the holder must prove to use the token. */
export interface Confirmation {
  jkt?: string | undefined;
  "x5t#S256"?: string | undefined;
}

/** The claims of an issued token (RFC 9068). */
export interface TokenClaims {
  iss: string;
  aud: string;
  /** `<method id>:<workload's subject>`, so that two issuers never collide. */
  sub: string;
  client_id: string;
  method_id: number;
  app_connection_id: number;
  scope: string;
  tags: string[];
  workload: Workload;
  iat: number;
  exp: number;
  jti: string;
  cnf?: Confirmation | undefined;
}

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

export function tokenTypeOf({ cnf }: TokenClaims): "Bearer" | "DPoP" {
  return cnf?.jkt === undefined ? "Bearer" : "DPoP";
}
