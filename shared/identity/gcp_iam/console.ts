import { type ConsoleFacts, withAudience } from "../common/console-facts.ts";
import { audienceFormField, CLAIM_RULES, field, JWT_OPTIONS, regexes } from "../common/form-fields.ts";
import type { GcpConfig } from "./config.ts";

const ASK_METADATA_SERVER = `TOKEN=$(curl -fsSG -H 'Metadata-Flavor: Google' \\
  http://metadata.google.internal/computeMetadata/v1/instance/service-accounts/default/identity \\
  --data-urlencode "audience=$AUDIENCE" -d format=full)`;

export const gcpConsole: ConsoleFacts<GcpConfig> = {
  label: "Google Cloud",

  fields: {
    trust: [audienceFormField()],
    rules: [
      field("allowed_emails", "Service accounts", "lines", {
        help: "Whole addresses, one a line.",
        example: "ledger-job@acme-prod.iam.gserviceaccount.com",
      }),
      regexes("allowed_subjects", "Numeric account ids", ""),
      CLAIM_RULES,
    ],
    advanced: JWT_OPTIONS,
  },

  plainPreset: {
    id: "google",
    group: "Clouds",
    label: "Google Cloud",
    summary: "A service account on Compute Engine, Cloud Run or GKE",
    advice: "Google vouches for anyone, so a rule must name your own service account or project.",
    asks: ["allowed_emails"],
    claims: ["google.compute_engine.project_id", "email"],
  },

  credentialSteps: (audience) => ({
    tokenFlags: { source: "google", audience },
    script: withAudience(audience, ASK_METADATA_SERVER),
  }),
};
