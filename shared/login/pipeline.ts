import { ALLOWED, type Outcome, outcomeOf } from "../activity/outcome.ts";
import { CheckTrail } from "../policy/checks.ts";
import type { Services } from "../services.ts";
import { type Errands, waitBriefly } from "../util/async.ts";
import { LOGIN_DEADLINE_MS, type ThrowIfLate, withDeadline } from "../util/deadline.ts";
import { Overloaded, type Place } from "../util/place.ts";
import { excerpt } from "../util/redaction.ts";
import { elapsedMs, isoTime } from "../util/time.ts";
import { admitNamed, type LoginCall } from "./admit-named.ts";
import { type Findings, startAgain } from "./decide.ts";
import { ownerKeyOf } from "./find-method.ts";
import { grantTo } from "./grant.ts";
import { type IssuedToken, issueToken, Superseded } from "./issue-token.ts";
import { ReadAhead } from "./read-ahead.ts";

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
  read: () => Promise<LoginCall>,
): Promise<IssuedToken> {
  const startedAt = performance.now();
  const { recorder, keyRing } = services;
  const errands: Errands = [];
  const findings: Findings = { trail: new CheckTrail(), errands };
  let ahead: ReadAhead | undefined;
  let isRecorded = false;
  const record = (outcome: Outcome): void => {
    const writes = recorder.record(requestId, outcome, findings, ahead?.inventory);
    if (writes) errands.push(writes);
    isRecorded = true;
  };
  // What an admitted login leaves behind travels beside the Sign.
  const onAdmitted = (): void => record(ALLOWED);
  let loadingKeys: Promise<unknown> | undefined;
  let issued: IssuedToken | undefined;
  let outcome: Outcome | undefined = ALLOWED;
  try {
    const call = await read();
    const { request, holder } = call;
    if (request.methodId || ownerKeyOf(request)) loadingKeys = keyRing.ledger.preload();
    const attempt = async (throwIfLate: ThrowIfLate, judgement = 1): Promise<IssuedToken> => {
      const { trail } = findings;
      ahead = new ReadAhead(services, request, errands);
      const admission = await admitNamed(services, call, findings, place, ahead);
      const grant = await grantTo(services, admission, request, trail);
      try {
        return await issueToken(services, grant, holder, { requestId, trail, throwIfLate, onAdmitted });
      } catch (error) {
        if (!(error instanceof Superseded) || judgement === MAX_JUDGEMENTS) throw error;
      }
      throwIfLate();
      startAgain(findings);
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
      if (outcome !== ALLOWED || !isRecorded) record(outcome);
    }
    if (errands.length > 0) await waitBriefly(Promise.all(errands));
    // To its end, or a call that Lambda froze would count as a failure of the key.
    if (loadingKeys) await loadingKeys;
  }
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
