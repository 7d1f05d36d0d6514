import { decodeJwt } from "../../jwt/decode.ts";
import { TOKEN_ID } from "../../model/token-id.ts";
import { type Key, put } from "../../store/record-io.ts";
import type { Store, Write } from "../../store/store.ts";
import { sha256 } from "../../util/digest.ts";
import { adminTokenKey } from "./access-records.ts";
import { isSessionToken } from "./sessions.ts";

// TOKENFERRY_ADMIN_TOKEN is also where the commands find their credential, so a server can be started with
// anyone's token in it. A token that was issued here must never pass for the bootstrap token.

/** Kept for good, under the hash of a token that no admin's record holds any more, or holds yet. */
export interface IssuedToken {
  /** Null for a bootstrap token that was retired before another was. */
  admin_id: number | null;
}

export const ISSUED_TOKENS: Key<IssuedToken> = "config/issued-token/";

export function rememberToken(tokenHash: string, adminId: number | null): Write {
  return put<IssuedToken>(ISSUED_TOKENS + tokenHash, { admin_id: adminId });
}

export async function isIssuedHash(store: Store, tokenHash: string): Promise<boolean> {
  // In this order, a token that is replaced between the two reads is still found.
  return Boolean((await store.get(adminTokenKey(tokenHash))) ?? (await store.get(ISSUED_TOKENS + tokenHash)));
}

/** A workload's or a session's. By its form alone, so that one which has ended, or whose key is gone, is known too. */
export function isIssuedByItsForm(token: string): boolean {
  const { method_id, jti } = decodeJwt(token)?.claims ?? {};
  return isSessionToken(token) || (typeof method_id === "number" && TOKEN_ID.test(String(jti)));
}

export async function isIssuedToken(store: Store, token: string): Promise<boolean> {
  return isIssuedByItsForm(token) || isIssuedHash(store, await sha256(token));
}
