import { base64urlToText } from "../util/base64url-text.ts";
import { BoundedMap } from "../util/bounded-map.ts";
import { invalidField } from "../util/errors.ts";
import { isObject, type JsonObject, type ParsedJson, parseJson } from "../util/json.ts";

/** A token, taken apart. Nothing in it can be trusted until a verifier has vouched for it. */
export interface UnverifiedJwt {
  compact: string;
  header: JsonObject;
  claims: JsonObject;
  /** The claims with each number's text kept as it was written, for rules. */
  exactClaims: JsonObject;
  /** The claims' JSON text. */
  payload: string;
}

/** A token from a login field, without the white space, byte-order mark or "Bearer" that often come with it. */
export function readTokenField(body: JsonObject, field: string): string {
  const value = body[field];
  const token = typeof value === "string" ? value.trim().replace(/^Bearer +/i, "") : "";
  if (token === "") throw invalidField(field, "must be the token, as a string.");
  return token;
}

const COMPACT_JWS = /^[\w-]+\.[\w-]+\.[\w-]*$/;

// All tokens that one key has signed have the same header.
const knownHeaders = new BoundedMap<string, unknown>(256);

function readHeader(encoded: string): unknown {
  const header = Object.freeze(parseJson(base64urlToText(encoded)).value);
  // A copy of the text, because a slice would keep the whole credential in memory.
  if (encoded.length <= 512) knownHeaders.set([...encoded].join(""), header);
  return header;
}

/** jose's own decoder would round long numbers and let a repeated claim through. */
export function decodeJwt(compact: string): UnverifiedJwt | undefined {
  if (!COMPACT_JWS.test(compact)) return undefined;
  const [encodedHeader = "", encodedPayload = ""] = compact.split(".");
  let payload: string;
  let header: unknown;
  let claims: ParsedJson;
  try {
    payload = base64urlToText(encodedPayload);
    header = knownHeaders.get(encodedHeader) ?? readHeader(encodedHeader);
    claims = parseJson(payload);
  } catch {
    return undefined;
  }
  if (!isObject(header) || !isObject(claims.value)) return undefined;
  return { compact, header, claims: claims.value, exactClaims: claims.exact as JsonObject, payload };
}
