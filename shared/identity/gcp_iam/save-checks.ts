import * as v from "valibot";
import {
  type Constraint,
  claimConstraints,
  regexConstraint,
  wildcardConstraint,
} from "../../policy/review/pinning.ts";
import { ruleList } from "../../policy/review/rule-fields.ts";
import { fields, matching } from "../../util/schema.ts";
import { checkKeySettings, jwtFields, requireSomeRule, type TypeSettings } from "../common/save-checks.ts";
import { GOOGLE } from "../oidc_generic/vendors.ts";

const address = matching(
  /^[\w.%+'-]+@[A-Za-z0-9.-]+$/,
  'must be one whole e-mail address, not a pattern. For a whole project, use custom_claim_rules: {"email": "*@<project>.iam.gserviceaccount.com"}',
);

const schema = fields({
  allowed_emails: v.optional(
    ruleList("Service accounts' addresses. Only a verified address counts.", address),
  ),
  allowed_subjects: v.optional(ruleList("Regexes, one of which must match the account's whole numeric id.")),
  ...jwtFields,
});

export type GcpConfig = v.InferOutput<typeof schema>;

function constraints(config: GcpConfig): Constraint[] {
  return [
    ...wildcardConstraint("allowed_emails", "email", config.allowed_emails),
    ...regexConstraint("allowed_subjects", "sub", config.allowed_subjects),
    ...claimConstraints(config.custom_claim_rules),
  ];
}

export const gcpSettings: TypeSettings<GcpConfig> = {
  schema,
  constraints,
  sharedIssuer: () => GOOGLE,

  async check(config, deployment) {
    await checkKeySettings(config, deployment);
    requireSomeRule(constraints(config), "allowed_emails, allowed_subjects");
  },

  warnings: ({ config }) =>
    config.allowed_subjects?.some((entry) => entry.includes("@"))
      ? ["A Google subject is the account's numeric id. Addresses belong in allowed_emails."]
      : [],
};
