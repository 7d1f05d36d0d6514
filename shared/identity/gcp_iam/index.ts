import type { IdentityType } from "../common/identity-type.ts";
import { type GcpConfig, gcpConfig } from "./config.ts";
import { gcpConsole } from "./console.ts";
import { proposeForGoogle } from "./proposal.ts";
import { gcpSaveChecks } from "./save-checks.ts";
import { gcpVerifier } from "./verifier.ts";

export const gcpType: IdentityType<GcpConfig> = {
  configSchema: gcpConfig,
  verifier: gcpVerifier,
  saveChecks: gcpSaveChecks,
  propose: proposeForGoogle,
  console: gcpConsole,
};
