import * as v from "valibot";
import { ruleEntry, ruleList } from "../../policy/review/rule-fields.ts";
import { described, fields } from "../../util/schema.ts";
import { jwtFields, url } from "../common/config-fields.ts";

export const oidcConfig = fields({
  expected_issuer: url("The token's iss claim, exactly. Keys are found by discovery beneath it."),
  allowed_subjects: v.optional(ruleList("Regexes, one of which must match the whole sub claim.")),
  subject: v.optional(described(ruleEntry, "The sub claim. * is a wildcard.")),
  ...jwtFields,
});

export type OidcConfig = v.InferOutput<typeof oidcConfig>;
