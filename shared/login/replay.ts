import { BASIC_CLAIMS, OTHER_CLAIMS, type Sighting } from "../activity/sighting.ts";
import { noteAudience, noteStandardClaims } from "../identity/common/jwt-claims.ts";
import { isJwtVerifier } from "../identity/common/jwt-verifier.ts";
import { requireSubjectAt, subjectClaimOf } from "../identity/common/subject-claim.ts";
import { type Verifier, vouch } from "../identity/common/verifier.ts";
import type { Method } from "../model/configuration.ts";
import type { Workload } from "../model/token-claims.ts";
import { CHECKS, type Check, CheckTrail, Refusal } from "../policy/checks.ts";
import { parseClaimPath } from "../policy/claim-path.ts";
import { parseTemplate } from "../policy/template.ts";
import type { Services } from "../services.ts";
import { Outage } from "../util/errors.ts";
import { admit } from "./decide.ts";
import { type Grant, grantTo } from "./grant.ts";
import { requireBinding } from "./issue-token.ts";

export type Verdict =
  | { outcome: "allowed"; grant: Grant }
  /** `isAdmitted`: the rules hold, and something after them fails. */
  | { outcome: "refused"; checks: Check[]; isAdmitted: boolean }
  /** Every rule that could be tried holds, unless time ran out and it `isUntried`. */
  | { outcome: "unknown"; reason: string; isUntried?: true };

/**
 * Judges a recorded login again, by any version of its method. It is the login's own code, but for the signature,
 * the cluster or STS, which vouched for these claims then. It cannot issue anything, and calls no upstream.
 */
export async function replay(
  services: Services,
  method: Method,
  verifier: Verifier,
  sighting: Sighting,
): Promise<Verdict> {
  const trail = new CheckTrail();
  const presentation = {
    ...sighting.asked,
    verifiers: [recalling(verifier, sighting)],
    credential: undefined,
  };
  let isAdmitted = false;
  try {
    const sharedWork = sighting.names_connection ? new Map<string, unknown>() : undefined;
    const admission = await admit(services, method, presentation, { trail }, sharedWork);
    isAdmitted = true;
    const grant = await grantTo(services, admission, presentation, trail);
    requireBinding(grant, sighting.bindings, trail);
    if (lacksBasics(sighting)) return unknown("Its claims were not kept whole.");
    return sighting.asked ? { outcome: "allowed", grant } : unknown("What it asked for was not kept.");
  } catch (error) {
    if (error instanceof Outage && error.reason === "deadline_passed")
      return { outcome: "unknown", reason: error.message, isUntried: true };
    if (!(error instanceof Refusal)) throw error;
    const failed = trail.failedChecks();
    const checks = failed.filter((check) => !mayNeedOmitted(check, method, sighting));
    return checks.length > 0
      ? { outcome: "refused", checks, isAdmitted }
      : unknown(`${failed[0]?.name} may need a claim that was not kept.`);
  }
}

function unknown(reason: string): Verdict {
  return { outcome: "unknown", reason };
}

function recalling(verifier: Verifier, sighting: Sighting): Verifier {
  const { claims, unverified_claims, audience, time } = sighting;
  return {
    ...verifier,
    async verify(_credential, context) {
      const { trail, ports } = context;
      const method = context.method as Method<object>;
      if (!isJwtVerifier(verifier)) noteAudience(audience, context);
      else if (!lacksBasics(sighting)) {
        verifier.requireOrigin(claims, method.config, trail);
        noteStandardClaims(claims, { ...context, method, ports: { ...ports, now: () => Date.parse(time) } });
      }
      const workload = workloadUnder(method, sighting, trail);
      const claimsLength = JSON.stringify(claims).length;
      return vouch(trail, { workload, claims, unverifiedClaims: unverified_claims, claimsLength });
    },
  };
}

/** Who the recorded login is to this method, which may take its subject from another claim. Throws a Refusal. */
function workloadUnder(method: Method, sighting: Sighting, trail: CheckTrail): Workload {
  const { workload, claims, subject_claim } = sighting;
  const path = subjectClaimOf(method);
  return path === subject_claim ? workload : { ...workload, subject: requireSubjectAt(path, claims, trail) };
}

/** The same, for one who needs only the name. Undefined if the record does not hold the claim that counts now. */
export function subjectUnder(method: Method, sighting: Sighting): string | undefined {
  try {
    return workloadUnder(method, sighting, new CheckTrail()).subject;
  } catch (error) {
    if (error instanceof Refusal) return undefined;
    throw error;
  }
}

function lacksBasics({ omitted_claims }: Sighting): boolean {
  return omitted_claims.some((name) => BASIC_CLAIMS.includes(name));
}

const TEMPLATE_CHECKS = [CHECKS.token_subject.name, CHECKS.token_claims.name];

/** The path of the value that a check looked at, as a template would write it. */
function pathReadBy({ name, expected }: Check, method: Method): string[] {
  if (TEMPLATE_CHECKS.includes(name))
    return parseTemplate(/^(.*): a value$/s.exec(expected)?.[1] ?? "").placeholders[0]?.path ?? [];
  const isSubject = name === CHECKS.subject_format.name;
  const path = isSubject
    ? `claims.${subjectClaimOf(method) ?? "sub"}`
    : name.replace(/^custom_claim_rules\./, "claims.");
  return parseClaimPath(path) ?? [];
}

/** A missing claim fails its template or its rule, a `not` too, so only a failure can be the fault of an omission. */
function mayNeedOmitted(check: Check, method: Method, { claims, omitted_claims }: Sighting): boolean {
  const [root, claim] = pathReadBy(check, method);
  if (root !== "claims" || claim === undefined) return false;
  return (
    !Object.hasOwn(claims, claim) && (omitted_claims.includes(claim) || omitted_claims.includes(OTHER_CLAIMS))
  );
}
