import type { IdentityType } from "../common/identity-type.ts";
import { type SpiffeConfig, spiffeConfig } from "./config.ts";
import { spiffeConsole } from "./console.ts";
import { proposeForSpiffe, tightenForSpiffe } from "./proposal.ts";
import { spiffeSaveChecks } from "./save-checks.ts";
import { spiffeVerifier } from "./verifier.ts";

export const spiffeType: IdentityType<SpiffeConfig> = {
  configSchema: spiffeConfig,
  verifier: spiffeVerifier,
  saveChecks: spiffeSaveChecks,
  templates: { attributes: { subject: "{{claims.sub}}", trust_domain: null, path: null } },
  propose: proposeForSpiffe,
  tighten: tightenForSpiffe,
  console: spiffeConsole,
};
