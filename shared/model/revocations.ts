import { type Key, sortable } from "../store/record-io.ts";
import type { TokenClaims } from "./token-claims.ts";

/** What decides whether a token has been taken back. It is no secret, so it can be stored. */
export interface TokenOrigin
  extends Pick<TokenClaims, "jti" | "method_id" | "client_id" | "app_connection_id"> {
  kid: string;
}

export interface Revocation {
  revoked_at: string;
}

/** Longer than any token lives, and than a request that one has made waits for approval. */
export const REVOCATION_LIFETIME_SECONDS = 25 * 3600;

export const METHOD_REVOCATIONS: Key<Revocation> = "config/revoked-method/";
/** Of what a method issued for one of its other connections, until that was taken from it. */
export const LINK_REVOCATIONS: Key<Revocation> = "config/revoked-link/";
export const TOKEN_REVOCATIONS: Key<Revocation> = "config/revoked-token/";

export function methodRevocationKey(methodId: number): Key<Revocation> {
  return METHOD_REVOCATIONS + sortable(methodId);
}

export function linkId(methodId: number, connectionId: number): string {
  return `${methodId}-${connectionId}`;
}

export function tokenRevocationKey(jti: string): Key<Revocation> {
  return TOKEN_REVOCATIONS + jti;
}

/** Apart from an admin's, because the function that takes it may not write configuration. */
export function holderRevocationKey(jti: string): Key<Revocation> {
  return `login/revoked/${jti}/token`;
}
