import { type ConsoleFacts, withAudience } from "../common/console-facts.ts";
import { audienceFormField, CLAIM_RULES, field, JWT_OPTIONS } from "../common/form-fields.ts";
import type { AzureConfig } from "./config.ts";

const ASK_METADATA_SERVICE = `# On a VM. For a user-assigned identity, add: -d client_id=<its client id>
TOKEN=$(curl -fsSG -H 'Metadata: true' http://169.254.169.254/metadata/identity/oauth2/token \\
  -d api-version=2018-02-01 --data-urlencode "resource=$AUDIENCE" | jq -r .access_token)`;

export const azureConsole: ConsoleFacts<AzureConfig> = {
  label: "Azure",

  fields: {
    trust: [
      field("tenant_id", "Tenant id", "line", {
        help: "See `az account show --query tenantId`. Without it, any tenant's token is verified.",
      }),
      audienceFormField(
        "The app id of your registration for Tokenferry. For v1 tokens, the resource that the workload asks for.",
      ),
      field("cloud", "Cloud", "choice", {
        options: [
          ["", "Default (public)"],
          ["public", "Public"],
          ["usgov", "US Government"],
          ["china", "China"],
        ],
      }),
    ],
    rules: [
      field("allowed_object_ids", "Object ids", "lines", {
        help: "One a line. The identity's `principalId`, not its client id.",
      }),
      CLAIM_RULES,
    ],
    advanced: JWT_OPTIONS,
  },

  plainPreset: {
    id: "azure",
    group: "Clouds",
    label: "Azure",
    summary: "A managed identity on a VM, App Service or Functions",
    advice:
      "Entra issues tokens only for resources that the tenant knows, so first register an app for Tokenferry. It needs no secret and no permission.",
    asks: ["tenant_id", "expected_audience", "allowed_object_ids"],
    claims: ["xms_mirid"],
  },

  credentialSteps: (audience) => ({
    tokenFlags: { audience },
    script: withAudience(audience, ASK_METADATA_SERVICE),
  }),
};
