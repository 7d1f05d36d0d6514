import { keysFromPem } from "../../jwt/pem-keys.ts";
import { parseSpiffeId } from "../../model/spiffe-id.ts";
import {
  type Constraint,
  claimConstraints,
  regexConstraint,
  requireSomeRule,
} from "../../policy/review/constraints.ts";
import { ANY_NAME } from "../../policy/review/open-rules.ts";
import { regexPrefixes } from "../../policy/review/regex-prefixes.ts";
import { invalidField } from "../../util/errors.ts";
import { type PemBlock, PemError, readPublicPem } from "../../util/pem.ts";
import { toHex } from "../../util/text.ts";
import {
  checkKeySettings,
  checkKeysImport,
  checkUrl,
  type SaveChecks,
  skippedKeyWarnings,
} from "../common/save-checks.ts";
import type { SpiffeConfig } from "./config.ts";

const KEY_FIELDS = ["trust_bundle", "bundle_endpoint_url", "trust_bundle_pem", "jwks", "jwks_uri"] as const;

function constraints(config: SpiffeConfig): Constraint[] {
  return [
    ...regexConstraint("allowed_spiffe_ids", "sub", config.allowed_spiffe_ids),
    ...claimConstraints(config.custom_claim_rules),
  ];
}

export const spiffeSaveChecks: SaveChecks<SpiffeConfig> = {
  constraints,
  canBeSubject: (value, { trust_domain }) => parseSpiffeId(value)?.trustDomain === trust_domain,

  populations: ({ trust_domain }) => [
    {
      name: "every workload of the trust domain",
      examples: { sub: [...ANY_NAME, "ns/a/sa/b"].map((path) => `spiffe://${trust_domain}/${path}`) },
    },
  ],

  async check(config, deployment) {
    const [first, second] = KEY_FIELDS.filter((field) => config[field] !== undefined);
    if (!first) throw invalidField("config", `has no keys. Set one of ${KEY_FIELDS.join(", ")}.`);
    if (second) throw invalidField(`config.${second}`, `cannot be set together with ${first}. Keep one.`);
    checkUrl("bundle_endpoint_url", config.bundle_endpoint_url, deployment);
    await checkKeySettings(
      config,
      deployment,
      "Paste the bundle in trust_bundle or the keys in jwks, or serve them with a publicly trusted certificate",
    );
    await checkKeysImport("trust_bundle", config.trust_bundle, "spiffe");
    if (config.trust_bundle_pem) {
      await keysFromPem(config.trust_bundle_pem).catch((error: unknown) => {
        throw error instanceof PemError ? invalidField("config.trust_bundle_pem", error.message) : error;
      });
    }
    requireSomeRule(constraints(config), "allowed_spiffe_ids");
  },

  async warnings({ config }) {
    const warnings = await skippedKeyWarnings("trust_bundle", config.trust_bundle, "spiffe");
    if (config.trust_bundle_pem && readPublicPem(config.trust_bundle_pem).some(isCaCertificate)) {
      warnings.push(
        "trust_bundle_pem holds a CA certificate, but SPIRE signs JWT-SVIDs with other keys than its CA's. Set bundle_endpoint_url, or set trust_bundle to the output of: spire-server bundle show -format spiffe",
      );
    } else if (config.trust_bundle) {
      warnings.push(
        "A pasted bundle goes stale when its keys rotate, daily by SPIRE's default. bundle_endpoint_url follows them.",
      );
    }
    if (await hasEntryOutsideDomain(config)) {
      warnings.push(
        `An entry of allowed_spiffe_ids never matches: every id starts with spiffe://${config.trust_domain}/`,
      );
    }
    return warnings;
  },
};

async function hasEntryOutsideDomain({
  allowed_spiffe_ids = [],
  trust_domain,
}: SpiffeConfig): Promise<boolean> {
  const start = `spiffe://${trust_domain}/`;
  for (const entry of allowed_spiffe_ids) {
    const prefixes = await regexPrefixes(entry);
    if (!prefixes.some(({ text }) => start.startsWith(text) || text.startsWith(start))) return true;
  }
  return false;
}

const BASIC_CONSTRAINTS = [0x06, 0x03, 0x55, 0x1d, 0x13];

/** Looks for the DER of basicConstraints with CA:TRUE. It decides a warning, and nothing else. */
function isCaCertificate({ der }: PemBlock): boolean {
  const at = der.findIndex((_, start) =>
    BASIC_CONSTRAINTS.every((byte, index) => der[start + index] === byte),
  );
  const hex = toHex(der.subarray(at, at + 16), " ");
  return /^06 03 55 1d 13 (01 01 .. )?04 .. 30 .. 01 01 ff/.test(hex);
}
