import { ALLOWED, explainedChecks, outcomeOf } from "../activity/outcome.ts";
import { formatOf, type Method, type TokenFormat } from "../model/configuration.ts";
import type { TokenClaims, Workload } from "../model/token-claims.ts";
import { CHECKS, type Check, CheckTrail } from "../policy/checks.ts";
import type { Services } from "../services.ts";
import { admit, type Findings } from "./decide.ts";
import { grantTo } from "./grant.ts";
import { claimsFor, unusedCredentialMark } from "./issue-token.ts";
import type { Presentation } from "./request.ts";

export interface Explanation {
  allowed: boolean;
  reason: string | null;
  /** False means that the presented values are only what the credential claims. */
  claims_verified: boolean;
  workload: Workload | null;
  /** Of the token that would be issued, if one would. */
  token_format: TokenFormat | null;
  claims: Omit<TokenClaims, "jti"> | null;
  checks: Check[];
}

/** A login's pipeline, stopped before issue. It consumes and records nothing. */
export async function dryRun(
  services: Services,
  method: Method,
  presentation: Presentation,
): Promise<Explanation> {
  const trail = new CheckTrail();
  const findings: Findings = { trail };
  let outcome = ALLOWED;
  let token: Pick<Explanation, "token_format" | "claims"> = { token_format: null, claims: null };
  try {
    const grant = await grantTo(
      services,
      await admit(services, method, presentation, findings),
      presentation,
      trail,
    );
    const required = grant.connection.require_binding;
    if (required.length > 0) trail.note(CHECKS.binding, true, required, "not checked in a dry run");
    if (await unusedCredentialMark(services, grant, trail))
      trail.note(CHECKS.single_use, true, "a first use", "not used yet");
    const { jti, ...claims } = claimsFor(services, grant);
    token = { token_format: formatOf(grant.connection), claims };
  } catch (error) {
    outcome = outcomeOf(error);
  }
  return {
    allowed: outcome === ALLOWED,
    reason: outcome.reason,
    claims_verified: trail.verified,
    workload: findings.identity?.workload ?? null,
    ...token,
    checks: explainedChecks(trail, outcome),
  };
}
