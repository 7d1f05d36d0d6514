import type { IdentityType } from "../common/identity-type.ts";
import { type AzureConfig, azureConfig } from "./config.ts";
import { azureConsole } from "./console.ts";
import { proposeForAzure } from "./proposal.ts";
import { azureSaveChecks } from "./save-checks.ts";
import { azureVerifier } from "./verifier.ts";

export const azureType: IdentityType<AzureConfig> = {
  configSchema: azureConfig,
  verifier: azureVerifier,
  saveChecks: azureSaveChecks,
  propose: proposeForAzure,
  console: azureConsole,
};
