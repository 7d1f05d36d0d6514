import type { IdentityType } from "../common/identity-type.ts";
import { type GcpConfig, gcpConfig } from "./config.ts";
import { gcpConsole } from "./console.ts";
import { proposeForGoogle, tightenForGoogle } from "./proposal.ts";
import { gcpSaveChecks } from "./save-checks.ts";
import { gcpVerifier, INSTANCE_ATTRIBUTES } from "./verifier.ts";

export const gcpType: IdentityType<GcpConfig> = {
  configSchema: gcpConfig,
  verifier: gcpVerifier,
  saveChecks: gcpSaveChecks,
  templates: {
    attributes: {
      subject: "{{claims.sub}}",
      email: "{{claims.email}}",
      ...Object.fromEntries(
        INSTANCE_ATTRIBUTES.map((name) => [name, `{{claims.google.compute_engine.${name}}}`]),
      ),
    },
  },
  propose: proposeForGoogle,
  tighten: tightenForGoogle,
  console: gcpConsole,
};
