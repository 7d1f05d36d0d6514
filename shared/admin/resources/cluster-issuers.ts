import type { JWK } from "jose";
import * as v from "valibot";
import { pastedKeySet, pemText } from "../../identity/common/config-fields.ts";
import { clusterJwks } from "../../jwt/cluster-jwks.ts";
import {
  HOSTED_ISSUER_NAME,
  HOSTED_JWKS_PATH,
  hostedIssuerUrl,
  hostedKeysKey,
} from "../../jwt/hosted-issuers.ts";
import { MAX_KEYS, type TrustedKey } from "../../jwt/key-set.ts";
import { pastedKeys } from "../../jwt/key-source.ts";
import { keysFromPem } from "../../jwt/pem-keys.ts";
import { describeSkipped } from "../../jwt/skipped-keys.ts";
import type { Managed } from "../../model/configuration.ts";
import { put, remove } from "../../store/record-io.ts";
import { invalidField } from "../../util/errors.ts";
import { isObject, tryParseJson } from "../../util/json.ts";
import { mergePatch } from "../../util/merge-patch.ts";
import { PemError } from "../../util/pem.ts";
import { described, fields, line, matching, validate } from "../../util/schema.ts";
import { pageFields } from "../changes/paging.ts";
import { type Collection, loadItem, stageItem } from "../collections/collection.ts";
import { containsText, descriptionField } from "../collections/common-fields.ts";

export interface ClusterIssuer extends Managed {
  description: string;
  public_keys: JWK[];
}

export const clusterIssuerSchema = fields({
  name: matching(
    HOSTED_ISSUER_NAME,
    "goes into the issuer's URL, so it must be lower-case letters, digits and hyphens, at most 63.",
  ),
  description: v.optional(descriptionField, ""),
  public_keys: described(
    v.unknown(),
    "PEM text with one or more public keys, a JWKS, or a list of PEM texts and JWKs. Replaces all keys.",
  ),
});

const query = fields({
  ...pageFields,
  q: v.optional(described(line(200), "Text in the name or description.")),
});
const keySet = pastedKeySet("jwks", "");

export const clusterIssuers: Collection<ClusterIssuer, v.InferOutput<typeof query>> = {
  kind: "cluster_issuer",
  label: "cluster issuer",
  prefix: "config/cluster-issuer/",
  derivedFields: ["issuer", "jwks_uri"],
  query,
  matches: ({ name, description }, { q }) => containsText(q, name, description),
  describe: (item) => ({ ...item }),
  editable: ({ name, description, public_keys }) => ({ name, description, public_keys }),
  load: (services, id) => loadItem(clusterIssuers, services, id),

  present: async (items, services) =>
    items.map((item) => {
      const issuer = hostedIssuerUrl(services.issuer, item.name);
      return { ...item, issuer, jwks_uri: issuer + HOSTED_JWKS_PATH };
    }),

  async draft({ body, existing }) {
    const input = validate(
      clusterIssuerSchema,
      existing ? mergePatch(clusterIssuers.editable(existing), body) : body,
    );
    if (existing && input.name !== existing.name)
      throw invalidField("name", "is part of the issuer's URL, and cannot be changed.");
    return { ...input, public_keys: await readPublicKeys(input.public_keys) };
  },

  async stage(transaction, change) {
    const { before, after } = change;
    await stageItem(transaction, clusterIssuers, change);
    if (before && before.name !== after?.name) transaction.writes.push(remove(hostedKeysKey(before.name)));
    if (after) transaction.writes.push(put(hostedKeysKey(after.name), { keys: after.public_keys }));
  },
};

async function readPublicKeys(given: unknown): Promise<JWK[]> {
  const parts: unknown[] = [given].flat();
  if (parts.length === 0 || parts.length > MAX_KEYS)
    throw invalidField("public_keys", `must hold 1 to ${MAX_KEYS} keys.`);
  try {
    const found: TrustedKey[] = [];
    for (const part of parts) found.push(...(await readPart(part)));
    const { keys } = await clusterJwks(found);
    if (keys.length > MAX_KEYS) throw new PemError(`must hold at most ${MAX_KEYS} keys.`);
    return keys;
  } catch (error) {
    throw error instanceof PemError ? invalidField("public_keys", error.message) : error;
  }
}

async function readPart(part: unknown): Promise<TrustedKey[]> {
  if (typeof part === "string" && !part.trim().startsWith("{"))
    return keysFromPem(validate(pemText, part, "public_keys"));

  const given = typeof part === "string" ? tryParseJson(part.trim())?.value : part;
  const document = validate(
    keySet,
    isObject(given) && "kty" in given ? { keys: [given] } : given,
    "public_keys",
  );
  const { keys, skipped = [] } = pastedKeys(document, "jwks");
  // An issuer's own set may hold keys that we skip. Here a skipped key would show only once the cluster signs with it.
  if (skipped.length > 0)
    throw new PemError(
      `holds an entry that is not a signing key of RSA (2048 bits or more), P-256, P-384 or P-521. ${describeSkipped(skipped).join(" ")}`,
    );
  return keys;
}
