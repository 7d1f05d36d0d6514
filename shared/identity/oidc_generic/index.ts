import type { IdentityType } from "../common/identity-type.ts";
import { type OidcConfig, oidcConfig } from "./config.ts";
import { oidcConsole } from "./console.ts";
import { tightenForAnyIssuer } from "./proposal.ts";
import { oidcSaveChecks } from "./save-checks.ts";
import { CARRIED_CLAIMS, oidcVerifier } from "./verifier.ts";

/** It claims no token for a proposal: it gets each one that no other type claims. */
export const oidcType: IdentityType<OidcConfig> = {
  configSchema: oidcConfig,
  verifier: oidcVerifier,
  saveChecks: oidcSaveChecks,
  templates: {
    attributes: {
      subject: "{{claims.sub}}",
      ...Object.fromEntries(CARRIED_CLAIMS.map((name) => [name, `{{claims.${name}}}`])),
    },
  },
  tighten: tightenForAnyIssuer,
  console: oidcConsole,
};
