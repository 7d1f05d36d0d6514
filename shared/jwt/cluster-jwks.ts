import type { JWK } from "jose";
import { sha256 } from "../util/digest.ts";
import { canonicalJson } from "../util/json.ts";
import { paceAnalysis } from "../util/pace.ts";
import { PemError } from "../util/pem.ts";
import { algorithmsFor, IMPORT_MICROSECONDS, importKey, type TrustedKey } from "./key-set.ts";

/** Keys as a Kubernetes API server publishes them: `kid` is the SHA-256 of the public key's DER. Repeats are dropped. */
export async function clusterJwks(keys: TrustedKey[]): Promise<{ keys: JWK[] }> {
  const published: JWK[] = [];
  for (const key of keys) {
    await paceAnalysis(IMPORT_MICROSECONDS);
    published.push(await publish(key));
  }
  const distinct = [...new Map(published.map((jwk) => [canonicalJson(jwk), jwk])).values()];
  if (new Set(distinct.map(({ kid }) => kid)).size < distinct.length)
    throw new PemError("holds two different keys with the same kid.");
  return { keys: distinct };
}

async function publish(key: TrustedKey): Promise<JWK> {
  const [alg = ""] = algorithmsFor({ jwk: key.jwk });
  const imported = /^[RE]S/.test(alg) ? await importKey(key, alg).catch(() => undefined) : undefined;
  if (!imported) throw new PemError("holds a key that is damaged, or neither RSA nor EC.");
  const kid = key.kid ?? (await sha256(new Uint8Array(await crypto.subtle.exportKey("spki", imported))));
  return { use: "sig", kid, alg, ...key.jwk };
}
