import { fromBase64, inBase64Alphabet } from "../util/text.ts";
import {
  algorithmsFor,
  importKey,
  isForOtherUse,
  type KeySet,
  type SkippedKey,
  type SkipReason,
  shownKid,
  type TrustedKey,
} from "./key-set.ts";

// What admins are told of the keys that verify nothing. Of an issuer's text, only a kid is passed on.

const REASONS: Record<SkipReason, string> = {
  encryption: "it is for encryption",
  other_svid: "it is for SVIDs that are not JWT-SVIDs",
  use: "its use is not sig, or jwt-svid in a SPIFFE bundle",
  no_kid: "a SPIFFE bundle must give it one",
  key_ops: "its key_ops lack verify",
  private: "its private part is published. Replace the key",
  type: "it is not RSA, P-256, P-384, P-521 or Ed25519",
  alg: "its alg does not fit its type or curve",
  x5c: "it has only a certificate (x5c), without n and e or x and y",
  rsa_size: "an RSA key must have 2048 to 8192 bits",
  damaged: "it is damaged or incomplete",
};

const MAX_DESCRIBED = 5;

/** One sentence for each of the first few. */
export function describeSkipped(skipped: SkippedKey[]): string[] {
  const sentences = skipped
    .slice(0, MAX_DESCRIBED)
    .map(
      ({ kid, reason }) =>
        `${kid ? `The key "${kid}"` : "A key with no kid"} is skipped: ${REASONS[reason]}.`,
    );
  return skipped.length > MAX_DESCRIBED ? [...sentences, "More keys are skipped."] : sentences;
}

/** Those that were meant to verify tokens. */
export function faultyKeys({ skipped = [] }: KeySet): SkippedKey[] {
  return skipped.filter((key) => !isForOtherUse(key));
}

/** Those that a token names, or else those that may have signed it because one side has no kid. */
export function skippedFor(set: KeySet, kid: string | undefined): SkippedKey[] {
  const shown = shownKid(kid);
  const named = set.skipped?.filter((key) => shown && key.kid === shown);
  return named?.length ? named : faultyKeys(set).filter((key) => !shown || !key.kid);
}

/** Moves the keys that look whole, but can verify nothing, to the skipped ones. */
export async function withoutFlawed(
  { keys, skipped = [] }: KeySet,
  findFlaw: (key: TrustedKey) => SkipReason | undefined | Promise<SkipReason | undefined> = flawOf,
): Promise<Required<KeySet>> {
  const sorted = { keys: [] as TrustedKey[], skipped: [...skipped] };
  for (const key of keys) {
    const reason = await findFlaw(key);
    if (reason) sorted.skipped.push({ kid: shownKid(key.kid), reason });
    else sorted.keys.push(key);
  }
  return sorted;
}

export function flawOf(key: TrustedKey): Promise<SkipReason | undefined> {
  return importKey(key, algorithmsFor(key)[0] ?? "").then(
    () => sizeFlawOf(key),
    () => "damaged",
  );
}

/** A modulus of 2047 bits is as long in base64 as one of 2048. */
export function sizeFlawOf({ jwk: { n } }: TrustedKey): SkipReason | undefined {
  const bytes = n && fromBase64(inBase64Alphabet(n));
  // The 2048th bit is the first of the 256th byte from the end.
  const isShort = bytes && (bytes.at(-256) ?? 0) < 128 && !bytes.subarray(0, -256).some(Boolean);
  return isShort ? "rsa_size" : undefined;
}
