import * as v from "valibot";
import { ruleList } from "../../policy/review/rule-fields.ts";
import { fields } from "../../util/schema.ts";
import { audienceField, url } from "../common/config-fields.ts";

export const awsConfig = fields({
  allowed_arns: ruleList(
    "Regexes, one of which must match the caller's whole ARN. A role's ARN matches its sessions.",
  ),
  sts_endpoint: v.optional(url("The only STS origin to accept. Default: any of AWS's own.")),
  ...audienceField,
});

export type AwsConfig = v.InferOutput<typeof awsConfig>;
