import { ALLOWED, explainedChecks, type Outcome, outcomeOf } from "../activity/outcome.ts";
import { bindingsOf } from "../binding/presented-token.ts";
import { formatOf, type Method, type TokenFormat } from "../model/configuration.ts";
import type { TokenClaims, Workload } from "../model/token-claims.ts";
import { CHECKS, type Check, CheckTrail } from "../policy/checks.ts";
import type { Services } from "../services.ts";
import { LOGIN_DEADLINE_MS, type ThrowIfLate, withDeadline } from "../util/deadline.ts";
import { Overloaded, type Place } from "../util/place.ts";
import { excerpt } from "../util/text.ts";
import { elapsedMs, isoTime } from "../util/time.ts";
import { admitThroughConnection } from "./choose-method.ts";
import { type Admission, admit, type Findings, grantTo } from "./decide.ts";
import { findMethod, ownerOfClientId } from "./find-method.ts";
import {
  claimsFor,
  confirmationOf,
  type Holder,
  type IssuedToken,
  issueToken,
  Superseded,
  unusedCredentialMark,
} from "./issue-token.ts";
import type { LoginRequest, Presentation } from "./request.ts";

/** A login whose method changes under it is judged again, by the method as it is then. */
const MAX_JUDGEMENTS = 3;

/**
 * The one way to a token: load the method, verify, check the rules, issue, record.
 * It reads the request itself, so that a malformed one gets its log line too.
 */
export async function login(
  services: Services,
  requestId: string,
  place: Place,
  read: () => Promise<{ request: LoginRequest; holder: Holder }>,
): Promise<IssuedToken> {
  const startedAt = performance.now();
  const findings: Findings = { trail: new CheckTrail() };
  let issued: IssuedToken | undefined;
  let outcome: Outcome | undefined = ALLOWED;
  try {
    const { request, holder } = await read();
    const attempt = async (throwIfLate: ThrowIfLate, judgement = 1): Promise<IssuedToken> => {
      const { trail } = findings;
      const grant = await grantTo(
        services,
        await admitNamed(services, request, holder, findings, place),
        request,
        trail,
      );
      try {
        return await issueToken(services, grant, holder, { requestId, trail, throwIfLate });
      } catch (error) {
        if (!(error instanceof Superseded) || judgement === MAX_JUDGEMENTS) throw error;
      }
      throwIfLate();
      Object.assign(findings, { trail: new CheckTrail(), method: undefined, identity: undefined });
      return attempt(throwIfLate, judgement + 1);
    };
    issued = await withDeadline(LOGIN_DEADLINE_MS, (throwIfLate) => place.keepFor(attempt(throwIfLate)));
    return issued;
  } catch (error) {
    // A line for each login that is shed would add to the overload.
    outcome = error instanceof Overloaded ? undefined : outcomeOf(error);
    throw error;
  } finally {
    if (outcome) {
      logLogin(services, requestId, outcome, findings, elapsedMs(startedAt), issued?.claims.jti);
      await services.recorder.record(requestId, outcome, findings);
    }
  }
}

async function admitNamed(
  services: Services,
  request: LoginRequest,
  holder: Holder,
  findings: Findings,
  place: Place,
): Promise<Admission> {
  const owner =
    request.clientId === undefined ? undefined : await ownerOfClientId(services, request.clientId);
  const namesConnection = owner?.kind === "app_connection" && request.acceptsConnection === true;
  findings.context = {
    timeMs: services.now(),
    asked: request,
    namesConnection,
    bindings: bindingsOf(confirmationOf(holder)),
  };
  if (namesConnection) return admitThroughConnection(services, owner.id, request, findings, place);
  const method = await findMethod(services, request, owner, findings.trail);
  place.enter("logins", `method ${method.id}`);
  return admit(services, method, request, findings);
}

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

/** The same pipeline, stopped before issue. It consumes and records nothing. */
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

function logLogin(
  { log, now }: Services,
  requestId: string,
  { outcome, reason, detail }: Outcome,
  { method, identity, trail }: Findings,
  durationMs: number,
  jti: string | undefined,
): void {
  const workload = identity?.workload;
  log({
    event: "login",
    time: isoTime(now()),
    request_id: requestId,
    outcome,
    reason,
    type: method?.type ?? null,
    method_id: method?.id ?? null,
    workload: workload
      ? { type: workload.type, issuer: workload.issuer, subject: excerpt(workload.subject, 2048) }
      : null,
    jti: jti ?? null,
    duration_ms: durationMs,
    detail,
    claims_verified: outcome === "refused" ? trail.verified : undefined,
    failed_checks: outcome === "refused" ? trail.failedChecks() : undefined,
  });
}
