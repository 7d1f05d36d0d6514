import type { JWK } from "jose";

export type SigningAlgorithm = "RS256" | "ES256";

export interface SigningKey {
  /** The base64url SHA-256 of the public key's DER. */
  kid: string;
  alg: SigningAlgorithm;
  /** For admins: a KMS key's ARN, or the key file. */
  source: string;
  /** What a KMS key is known by while it cannot be loaded. Replicas have the same name. */
  name?: string;
  /** As the JWKS publishes it. */
  publicJwk: JWK;
  /** From a token's first two parts to its third. A failure is an Outage. */
  sign(signingInput: string): string | Promise<string>;
  /** The key to try after `sign` has failed, if there is one. */
  fallback?(): Promise<SigningKey | undefined>;
}

/** A key that the deployment lists, and whose public half KMS has not given to this instance. */
export interface UnloadedKey {
  source: string;
  name: string;
  /** For admins. */
  problem: string;
  /** KMS has said that it is switched off or of the wrong kind. Any other failure says nothing about the key. */
  isRuledOut: boolean;
  /** The key, for a public half that is known from elsewhere. */
  withPublicKey(publicJwk: JWK): Promise<SigningKey | undefined>;
}

export type DeployedKey = SigningKey | UnloadedKey;

/**
 * The deployment's keys, oldest first, with one entry for each replica. It is called for every token,
 * so it keeps what it has loaded, and gives the same array until something changes.
 */
export type DeployedKeys = () => DeployedKey[] | Promise<DeployedKey[]>;

export function isLoaded(key: DeployedKey): key is SigningKey {
  return "kid" in key;
}

/** A key outside KMS is always loaded, so its kid serves as its name. */
export function nameOf(key: DeployedKey): string {
  return isLoaded(key) ? (key.name ?? key.kid) : key.name;
}
