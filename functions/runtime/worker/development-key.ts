import * as base64url from "jose/base64url";
import type { DeployedKeys, SigningKey } from "../../../shared/model/signing-key.ts";
import { sha256 } from "../../../shared/util/digest.ts";
import { type Environment, variable } from "../../../shared/util/environment.ts";
import { SettingError } from "../../../shared/util/errors.ts";
import { fromBase64, utf8 } from "../../../shared/util/text.ts";

/** Wrangler replaces this while it bundles: with "development" for `wrangler dev`, "production" for a deploy. */
declare const process: { env: { NODE_ENV?: string } };

const SETTING = "TOKENFERRY_DEV_SIGNING_KEY";
const ES256 = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };

/** The key in .dev.vars, so that `wrangler dev` needs no AWS account. A deployed bundle lacks the code to use it. */
export function developmentKeys(env: Environment): DeployedKeys | undefined {
  const setting = variable(env, SETTING);
  if (setting === undefined) return undefined;
  if (process.env.NODE_ENV === "development") {
    let keys: SigningKey[] | undefined;
    return async () => {
      keys ??= [await importDevelopmentKey(setting)];
      return keys;
    };
  }
  throw new SettingError(
    `${SETTING} works only under wrangler dev, with NODE_ENV unset. A deployed Worker signs with KMS: delete this secret.`,
  );
}

async function importDevelopmentKey(pkcs8: string): Promise<SigningKey> {
  const der = fromBase64(pkcs8) ?? new Uint8Array();
  const privateKey = await crypto.subtle.importKey("pkcs8", der, ES256, true, ["sign"]);
  const { kty, crv, x, y } = await crypto.subtle.exportKey("jwk", privateKey);
  const publicKey = await crypto.subtle.importKey("jwk", { kty, crv, x, y }, ES256, true, ["verify"]);
  const kid = await sha256(new Uint8Array(await crypto.subtle.exportKey("spki", publicKey)));
  return {
    kid,
    alg: "ES256",
    source: ".dev.vars",
    publicJwk: { kty, crv, x, y, kid, alg: "ES256", use: "sig" },
    sign: async (signingInput) =>
      base64url.encode(
        new Uint8Array(await crypto.subtle.sign(ES256, privateKey, utf8.encode(signingInput))),
      ),
  };
}
