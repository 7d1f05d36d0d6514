import type { IdentityType } from "../common/identity-type.ts";
import { type AzureConfig, azureConfig } from "./config.ts";
import { azureConsole } from "./console.ts";
import { proposeForAzure, tightenForAzure } from "./proposal.ts";
import { azureSaveChecks } from "./save-checks.ts";
import { azureVerifier } from "./verifier.ts";

export const azureType: IdentityType<AzureConfig> = {
  configSchema: azureConfig,
  verifier: azureVerifier,
  saveChecks: azureSaveChecks,
  templates: {
    attributes: {
      subject: "{{claims.oid}}",
      object_id: "{{claims.oid}}",
      tenant_id: null,
      client_id: null,
      resource_id: null,
    },
  },
  propose: proposeForAzure,
  tighten: tightenForAzure,
  console: azureConsole,
};
