import * as v from "valibot";
import { ruleList } from "../../policy/review/rule-fields.ts";
import { fields, matching } from "../../util/schema.ts";
import { jwtFields } from "../common/config-fields.ts";

export const PLAIN_ADDRESS = /^[\w.%+'-]+@[A-Za-z0-9.-]+$/;

const address = matching(
  PLAIN_ADDRESS,
  'must be one whole e-mail address, not a pattern. For a whole project, use custom_claim_rules: {"email": "*@<project>.iam.gserviceaccount.com"}',
);

export const gcpConfig = fields({
  allowed_emails: v.optional(
    ruleList("Service accounts' addresses. Only a verified address counts.", address),
  ),
  allowed_subjects: v.optional(ruleList("Regexes, one of which must match the account's whole numeric id.")),
  ...jwtFields,
});

export type GcpConfig = v.InferOutput<typeof gcpConfig>;
