import type { UnverifiedJwt } from "../../jwt/decode.ts";
import { keysAtHand } from "../../jwt/hosted-issuers.ts";
import { fitsAlgorithm, isSignedBy, type TrustedKey } from "../../jwt/key-set.ts";
import type { KeySource, RemoteKeys } from "../../jwt/key-source.ts";
import { CHECKS } from "../../policy/checks.ts";
import { onceForLogin, type VerifyContext } from "./verifier.ts";

/** Returns the key that signed the token. Keys come from `source` alone: `jku`, `jwk` and `x5u` are never read. */
export async function verifySignature(
  jwt: UnverifiedJwt,
  source: KeySource,
  context: VerifyContext<unknown>,
): Promise<TrustedKey> {
  const { ports, trail } = context;
  const { alg, kid } = jwt.header as { alg: string; kid?: string };
  let offered: TrustedKey[] = [];
  let candidates: TrustedKey[] = [];

  // Null is a firm no. Undefined means that newer keys might help.
  const attempt = async (keys: TrustedKey[]): Promise<TrustedKey | null | undefined> => {
    offered = keys;
    candidates = keys.filter((key) => (!kid || !key.kid || key.kid === kid) && fitsAlgorithm(key, alg));
    for (const key of candidates) {
      if (
        await onceForLogin(
          context,
          () => JSON.stringify(key.jwk),
          () => isSignedBy(jwt.compact, key, alg),
        )
      )
        return key;
    }
    return kid && keys.some((key) => key.kid === kid) ? null : undefined;
  };
  const atHand = await keysAtHand(source, ports);
  const signer = await (atHand
    ? attempt(atHand.keys)
    : ports.issuerKeys.search(source as RemoteKeys, attempt));

  const presented = `${kid ?? "no kid"} (${alg})`;
  const cure = atHand ? (atHand.advice ?? "If the issuer has rotated its keys, paste the new ones.") : "";
  if (candidates.length === 0) {
    const known = offered.map((key) => `${key.kid ?? "no kid"} (${key.alg ?? key.jwk.crv ?? key.jwk.kty})`);
    throw trail.refusal(
      CHECKS.signing_key,
      known,
      presented,
      `No trusted key has this kid and fits this algorithm. ${cure}`.trim(),
    );
  }
  trail.note(CHECKS.signing_key, true, "a trusted key", presented);
  if (!signer) {
    throw trail.refusal(
      CHECKS.signature,
      "valid",
      "invalid",
      `The token was changed, or signed by a key that this method does not trust. ${cure}`.trim(),
    );
  }
  trail.note(CHECKS.signature, true, "valid", "valid");
  trail.verified = true;
  return signer;
}
