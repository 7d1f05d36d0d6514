import * as v from "valibot";
import { TRUST_DOMAIN } from "../../model/spiffe-id.ts";
import { ruleList } from "../../policy/review/rule-fields.ts";
import { described, fields, matching, tidied } from "../../util/schema.ts";
import { jwtFields, pastedKeySet, pemText, url } from "../common/config-fields.ts";

const trustDomain = tidied(
  (input) => (typeof input === "string" ? input.trim().replace(/^spiffe:\/\/|\/$/g, "") : input),
  matching(TRUST_DOMAIN, "must be a trust domain in lower case, with no port or path: example.com"),
);

export const spiffeConfig = fields({
  trust_domain: described(trustDomain, "The only trust domain whose SVIDs this method takes."),
  trust_bundle: v.optional(pastedKeySet("spiffe", "The bundle in SPIFFE's JSON format.")),
  bundle_endpoint_url: v.optional(url("A bundle endpoint with the https_web profile.")),
  trust_bundle_pem: v.optional(
    described(pemText, "Certificates or public keys of the keys that sign JWT-SVIDs."),
  ),
  allowed_spiffe_ids: v.optional(ruleList("Regexes, one of which must match the whole SPIFFE ID.")),
  ...jwtFields,
});

export type SpiffeConfig = v.InferOutput<typeof spiffeConfig>;
