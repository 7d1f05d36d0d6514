import { compactVerify, importJWK, type JWK } from "jose";
import { oncePer } from "../util/bounded-map.ts";
import { isObject, type JsonObject, textOrUndefined, withoutUndefined } from "../util/json.ts";
import { excerpt } from "../util/redaction.ts";

export const MAX_KEYS = 200;
/** About what importing a P-521 key takes, all of it on the calling thread. */
export const IMPORT_MICROSECONDS = 1000;

/** A public key that may verify credentials, reduced to what that takes. Plain data, so it can be stored. */
export interface TrustedKey {
  jwk: JWK;
  kid?: string | undefined;
  alg?: string | undefined;
  /** Microsoft limits some keys to one issuer. */
  issuer?: string | undefined;
}

/** Each asymmetric algorithm, and the key type or curve that it needs. */
const KEY_KIND_BY_ALGORITHM: Record<string, string> = {
  RS256: "RSA",
  RS384: "RSA",
  RS512: "RSA",
  PS256: "RSA",
  PS384: "RSA",
  PS512: "RSA",
  ES256: "P-256",
  ES384: "P-384",
  ES512: "P-521",
  EdDSA: "Ed25519",
  Ed25519: "Ed25519",
};

export const ASYMMETRIC_ALGORITHMS: readonly string[] = Object.keys(KEY_KIND_BY_ALGORITHM);

export function algorithmsFor(key: TrustedKey): string[] {
  return ASYMMETRIC_ALGORITHMS.filter((alg) => fitsAlgorithm(key, alg));
}

export function fitsAlgorithm({ jwk, alg }: TrustedKey, algorithm: string): boolean {
  return (
    KEY_KIND_BY_ALGORITHM[algorithm] === (jwk.crv ?? jwk.kty) && (alg === undefined || alg === algorithm)
  );
}

const PRIVATE_MEMBERS = new Set(["d", "p", "q", "dp", "dq", "qi", "k"]);

export function holdsPrivateKey(jwk: JsonObject): boolean {
  return Object.keys(jwk).some((member) => PRIVATE_MEMBERS.has(member));
}

export type KeySetFormat = "jwks" | "spiffe";

/** These are stored with an issuer's keys, so their spellings stay. */
export type SkipReason =
  | "encryption"
  | "other_svid"
  | "use"
  | "no_kid"
  | "key_ops"
  | "private"
  | "type"
  | "alg"
  | "x5c"
  | "rsa_size"
  | "damaged";

export interface SkippedKey {
  /** As `shownKid` gives it. Nothing else of the entry is kept. */
  kid?: string | undefined;
  reason: SkipReason;
}

export interface KeySet {
  keys: TrustedKey[];
  /** Absent from what earlier versions stored. */
  skipped?: SkippedKey[];
}

export function shownKid(kid: unknown): string | undefined {
  return excerpt(textOrUndefined(kid) ?? "", 100) || undefined;
}

/** A set rightly holds these too, and they were never meant to verify a token. */
export function isForOtherUse({ reason }: SkippedKey): boolean {
  return reason === "encryption" || reason === "other_svid";
}

/** The keys of a JWKS or a SPIFFE bundle, or undefined if it is neither. An empty set is valid. */
export function readKeySet(document: unknown, format: KeySetFormat): Required<KeySet> | undefined {
  if (!isObject(document)) return undefined;
  // Go writes an empty list as null, and an empty bundle revokes every key.
  const entries = format === "spiffe" && document.keys === null ? [] : document.keys;
  if (!Array.isArray(entries)) return undefined;
  const keys: TrustedKey[] = [];
  const skipped: SkippedKey[] = [];
  for (const given of entries) {
    const entry = isObject(given) ? given : {};
    const wrongPurpose = purposeProblem(entry, format);
    const key = !wrongPurpose && toTrustedKey(entry);
    if (key) keys.push(key);
    else if (skipped.length < MAX_KEYS)
      skipped.push({ kid: shownKid(entry.kid), reason: wrongPurpose ?? whyUnusable(entry) });
  }
  return { keys, skipped };
}

function purposeProblem({ use, key_ops, kid }: JsonObject, format: KeySetFormat): SkipReason | undefined {
  if (use === "enc") return "encryption";
  if (use === "x509-svid" || use === "wit-svid") return "other_svid";
  if (format === "spiffe") return use !== "jwt-svid" ? "use" : kid ? undefined : "no_kid";
  if (use !== undefined && use !== "sig" && use !== "jwt-svid") return "use";
  if (!Array.isArray(key_ops) || key_ops.includes("verify")) return undefined;
  return /crypt|wrap|derive/.test(JSON.stringify(key_ops)) ? "encryption" : "key_ops";
}

/** Of an entry that `toTrustedKey` did not take. */
function whyUnusable(entry: JsonObject): SkipReason {
  const { kty, crv, alg, n, x, x5c } = entry;
  if (/^(RSA-OAEP|RSA1_5|ECDH-)/.test(textOrUndefined(alg) ?? "") || crv === "X25519" || crv === "X448")
    return "encryption";
  if (kty !== "RSA" && kty !== "EC" && kty !== "OKP") return kty ? "type" : "damaged";
  if (holdsPrivateKey(entry)) return "private";
  if (x5c && !n && !x) return "x5c";
  const jwk = publicMembers(entry);
  if (jwk) return algorithmsFor({ jwk }).length > 0 ? "alg" : "type";
  return member(n, /^[\w+/=-]+$/) && !member(n, RSA_MODULUS) ? "rsa_size" : "damaged";
}

export function toTrustedKey(entry: JsonObject): TrustedKey | undefined {
  const jwk = holdsPrivateKey(entry) ? undefined : publicMembers(entry);
  const [kid, alg, issuer] = [entry.kid, entry.alg, entry.issuer].map(
    (value) => textOrUndefined(value) || undefined,
  );
  const key = jwk && { jwk, kid, alg, issuer };
  return key && algorithmsFor(key).length > 0 ? key : undefined;
}

// 2048 to 8192 bits in base64, with room for a leading zero and padding.
const RSA_MODULUS = /^[\w+/=-]{342,1370}$/;
const SHORT_NUMBER = /^[\w+/=-]{2,100}$/;

function publicMembers({ kty, crv, n, e, x, y }: JsonObject): JWK | undefined {
  if (kty === "RSA") {
    const [modulus, exponent] = [member(n, RSA_MODULUS), member(e, SHORT_NUMBER)];
    return modulus && exponent ? { kty, n: modulus, e: exponent } : undefined;
  }
  const [pointX, pointY] = [member(x, SHORT_NUMBER), member(y, SHORT_NUMBER)];
  if (typeof crv !== "string" || !pointX) return undefined;
  if (kty === "OKP") return { kty, crv, x: pointX };
  return kty === "EC" && pointY ? { kty, crv, x: pointX, y: pointY } : undefined;
}

/** Some issuers publish padded or standard base64, which only some runtimes import. */
function member(value: unknown, form: RegExp): string | undefined {
  if (typeof value !== "string" || !form.test(value)) return undefined;
  return value.replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
}

const importedKeys = oncePer((_key: TrustedKey) => new Map<string, CryptoKey>());

export async function importKey(key: TrustedKey, algorithm: string): Promise<CryptoKey> {
  const imported = importedKeys(key);
  const cryptoKey =
    imported.get(algorithm) ?? ((await importJWK(key.jwk, algorithm, { extractable: true })) as CryptoKey);
  imported.set(algorithm, cryptoKey);
  return cryptoKey;
}

/** Only what the key is made of. Workerd also lists each member that the key lacks, as undefined. */
export async function publicJwkOf(key: CryptoKey): Promise<JsonObject> {
  const { kty, crv, n, e, x, y } = await crypto.subtle.exportKey("jwk", key);
  return withoutUndefined({ kty, crv, n, e, x, y });
}

export async function isSignedBy(compact: string, key: TrustedKey, algorithm: string): Promise<boolean> {
  try {
    await compactVerify(compact, await importKey(key, algorithm));
    return true;
  } catch {
    return false;
  }
}
