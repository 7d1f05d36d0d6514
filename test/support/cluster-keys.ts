import { createHash, type KeyObject } from "node:crypto";

export function pemOf(key: KeyObject, type = "spki") {
  return key.export({ type, format: "pem" });
}

/** Kubernetes' keyIDFromPublicKey, by way of node:crypto. The product goes through a JWK and WebCrypto. */
export function kubernetesKid(key: KeyObject) {
  return createHash("sha256")
    .update(key.export({ type: "spki", format: "der" }))
    .digest("base64url");
}

export function publishedJwk(key: KeyObject, alg: string) {
  return { ...key.export({ format: "jwk" }), use: "sig", alg, kid: kubernetesKid(key) };
}
