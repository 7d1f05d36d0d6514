import * as v from "valibot";
import { ANY_NAME, ANY_UUID, type Population } from "../../policy/review/open-rules.ts";
import { type Constraint, claimConstraints, wildcardConstraint } from "../../policy/review/pinning.ts";
import { ruleList } from "../../policy/review/rule-fields.ts";
import { described, fields, matching, oneOf, type Schema, tidied } from "../../util/schema.ts";
import { checkKeySettings, jwtFields, requireSomeRule, type TypeSettings } from "../common/save-checks.ts";
import { isSharedMicrosoftTenant, MICROSOFT } from "../oidc_generic/vendors.ts";
import { GUID } from "./verifier.ts";

function guid(cure: string): Schema<string> {
  return tidied(
    (input) => (typeof input === "string" ? input.toLowerCase().replace(/^\s*\{|\}\s*$/g, "") : input),
    matching(GUID, `must be a GUID. ${cure}`),
  );
}

/** Also takes the names that Azure's own tools use: AzureCloud, AzureUSGovernment, AzureChinaCloud. */
function cloudName(input: unknown): unknown {
  if (typeof input !== "string") return input;
  const name = input.toLowerCase().replace(/^azure|cloud$|[-_ ]/g, "");
  if (input !== "" && name === "") return "public";
  return name === "usgovernment" || name === "government" ? "usgov" : name;
}

const schema = fields({
  tenant_id: v.optional(
    described(guid("See: az account show --query tenantId"), "The tenant that the token must come from."),
  ),
  cloud: v.optional(described(tidied(cloudName, oneOf(["public", "usgov", "china"])), "Default: public.")),
  allowed_object_ids: v.optional(
    ruleList("Object (principal) ids, not client ids.", guid("See: az identity show --query principalId")),
  ),
  ...jwtFields,
});

export type AzureConfig = v.InferOutput<typeof schema>;

const MICROSOFT_RESOURCE = /^https:\/\/[\w.]+\.(azure\.(com|net)|windows\.net|microsoft\.com)\/*$/;

export const TENANT: Population = {
  name: "every identity of the tenant",
  examples: {
    tid: [],
    ver: [],
    ...Object.fromEntries(["oid", "sub", "appid", "azp"].map((claim) => [claim, ANY_UUID])),
    xms_mirid: ANY_UUID.map(
      (id, n) => `/subscriptions/${id}/resourcegroups/${ANY_NAME[n]}/providers/${ANY_NAME[n]}`,
    ),
  },
};

function constraints(config: AzureConfig): Constraint[] {
  return [
    ...wildcardConstraint("allowed_object_ids", "oid", config.allowed_object_ids),
    ...claimConstraints(config.custom_claim_rules),
  ];
}

export const azureSettings: TypeSettings<AzureConfig> = {
  schema,
  constraints,
  sharedIssuer: ({ tenant_id }) => (!tenant_id || isSharedMicrosoftTenant(tenant_id) ? MICROSOFT : undefined),
  populations: () => [TENANT],

  async check(config, deployment) {
    await checkKeySettings(config, deployment);
    requireSomeRule(constraints(config), "allowed_object_ids");
  },

  warnings({ config: { tenant_id, expected_audience } }) {
    const warnings: string[] = [];
    if (!tenant_id) {
      warnings.push(
        "Without tenant_id, a token from any tenant is verified and only the rules keep strangers out. Set tenant_id.",
      );
    }
    if (MICROSOFT_RESOURCE.test(expected_audience ?? "")) {
      warnings.push(
        "expected_audience is one of Microsoft's own services, so a token that was sent there can log in here too. Register an app for Tokenferry, and use its id.",
      );
    }
    return warnings;
  },
};
