import { decodeJwt } from "../../shared/jwt/decode.ts";
import { noCredential } from "../errors.ts";

/**
 * The one JWT in a text, without what shells and editors add: white space, wrapped lines, quotes,
 * "Bearer", and the end-of-file mark of DOS.
 */
export function findJwt(text: string): string | undefined {
  const token = text
    .replace(/[\s\p{Cc}\p{Cf}]/gu, "")
    .replace(/^(["'“‘])(.*)["'”’]$/, "$2")
    .replace(/^Bearer/i, "");
  return decodeJwt(token)?.compact;
}

/** Whatever is no JWT is never sent: a wrong path must not upload some other secret. */
export function requireJwt(text: unknown, origin: string): string {
  if (typeof text !== "string" || text.trim() === "") throw noCredential(`${origin} is empty.`);
  const token = findJwt(text);
  if (!token) throw noCredential(`${origin} must hold one JWT and nothing else.`);
  return token;
}
