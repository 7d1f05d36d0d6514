import type { UnverifiedJwt } from "../../jwt/decode.ts";
import { parseSpiffeId } from "../../model/spiffe-id.ts";
import type { JsonObject } from "../../util/json.ts";
import { withoutTrailingSlash } from "../../util/text.ts";
import { exactRegex, type Proposal, type Seen, text, tightenSubjects } from "../common/proposal.ts";
import type { SpiffeConfig } from "./config.ts";

export function proposeForSpiffe({ claims }: UnverifiedJwt): Proposal | undefined {
  const id = parseSpiffeId(claims.sub);
  if (!id) return undefined;
  // Never guessed from the trust domain, which need not be a DNS name that its owner holds.
  const keys = /^https?:\/\//.test(text(claims.iss))
    ? `${withoutTrailingSlash(text(claims.iss))}/keys`
    : undefined;
  return {
    name: id.trustDomain + id.path,
    config: {
      trust_domain: id.trustDomain,
      jwks_uri: keys,
      allowed_spiffe_ids: [exactRegex(text(claims.sub))],
    },
    notes: [
      keys
        ? "jwks_uri assumes that the issuer is SPIRE's OIDC discovery provider. Otherwise, set bundle_endpoint_url in its place."
        : "A JWT-SVID does not say where its keys are. Add bundle_endpoint_url, or set trust_bundle to the output of: spire-server bundle show -format spiffe",
    ],
  };
}

export function tightenForSpiffe({ allowed_spiffe_ids: current }: SpiffeConfig, seen: Seen[]): JsonObject {
  return tightenSubjects("allowed_spiffe_ids", current, seen);
}
