import { type ConsoleFacts, withAudience } from "../common/console-facts.ts";
import { audienceFormField, CLAIM_RULES, field, JWT_OPTIONS, regexes } from "../common/form-fields.ts";
import type { SpiffeConfig } from "./config.ts";

const ASK_AGENT = `TOKEN=$(spire-agent api fetch jwt -audience "$AUDIENCE" -output json | jq -r '.[0].svids[0].svid')`;

export const spiffeConsole: ConsoleFacts<SpiffeConfig> = {
  label: "SPIFFE",

  fields: {
    trust: [
      field("trust_domain", "Trust domain", "line", { example: "example.com", isRequired: true }),
      field("bundle_endpoint_url", "Bundle endpoint", "line", {
        help: "With the https_web profile. It follows key rotation. Give exactly one source of keys.",
        example: "https://spire.example.com:8443",
      }),
      field("trust_bundle", "Pasted bundle", "text", {
        help: "The output of `spire-server bundle show -format spiffe`",
      }),
      audienceFormField(),
    ],
    rules: [
      regexes("allowed_spiffe_ids", "SPIFFE IDs", "spiffe://example\\.com/ns/ledger/sa/api"),
      CLAIM_RULES,
    ],
    advanced: [
      field("trust_bundle_pem", "Keys as PEM", "text", {
        help: "Those that sign JWT-SVIDs. Not SPIRE's CA.",
      }),
      ...JWT_OPTIONS,
    ],
  },

  plainPreset: {
    id: "spiffe",
    group: "Clusters",
    label: "SPIFFE",
    summary: "A JWT-SVID from SPIRE or another trust domain",
    asks: ["trust_domain", "bundle_endpoint_url", "allowed_spiffe_ids"],
  },

  credentialSteps: (audience) => ({
    tokenFlags: { source: "spiffe", audience },
    script: withAudience(audience, ASK_AGENT),
  }),
};
