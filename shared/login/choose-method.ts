import { isJwtVerifier } from "../identity/common/jwt-verifier.ts";
import { decodeJwt } from "../jwt/decode.ts";
import { type Method, methodKey, methodsOfConnection } from "../model/configuration.ts";
import { CHECKS, CheckTrail, Refusal } from "../policy/checks.ts";
import { nearMissHint } from "../policy/hints.ts";
import type { Services } from "../services.ts";
import type { Place } from "../util/place.ts";
import { type Admission, admit, type Findings } from "./decide.ts";
import type { Presentation } from "./request.ts";

/** One login may cause this many verifications. */
export const MAX_CANDIDATES = 100;
/** A method can be 1 MiB, and all that arrive together are parsed without a break. */
const LOADED_AT_ONCE = 20;

/**
 * A login that names a connection: the token's issuer picks among its methods, and exactly one must admit it.
 * `findings` end up as those of that method, or of the one that came closest.
 */
export async function admitThroughConnection(
  services: Services,
  connectionId: number,
  request: Presentation,
  findings: Findings,
  place: Place,
): Promise<Admission> {
  const candidates = await candidatesFor(services, connectionId, request, findings.trail);
  // They trust one issuer, and wait for it together.
  place.enter("logins", `method ${candidates[0]?.id}`);
  const sharedWork = new Map<string, unknown>();
  const attempts = await Promise.all(
    candidates.map(async (method) => {
      const own: Findings = { trail: new CheckTrail() };
      try {
        return { own, admission: await admit(services, method, request, own, sharedWork) };
      } catch (error) {
        return { own, error };
      }
    }),
  );

  const admitted = attempts.flatMap(({ admission }) => admission ?? []);
  // A method that could not answer might have admitted it too, so its outage decides.
  const decisive =
    attempts.find(({ admission, error }) => !admission && !(error instanceof Refusal)) ??
    attempts.find(({ admission }) => admission) ??
    attempts.reduce((closest, next) =>
      next.own.trail.passedCount() > closest.own.trail.passedCount() ? next : closest,
    );
  Object.assign(findings, decisive.own);
  if (!decisive.admission) throw decisive.error;

  const ids = admitted.map(({ method }) => method.id);
  noteOneMethod(ids, findings.trail);
  findings.trail.refuseIfAnyFailed();
  return decisive.admission;
}

export function noteOneMethod(ids: number[], trail: CheckTrail): void {
  trail.note(
    CHECKS.one_method,
    ids.length === 1,
    "one method that admits it",
    { methods: ids },
    "Make their rules exclusive, or log in with one method's client_id.",
  );
}

/** Those that still exist, read a few at a time. */
export async function loadCandidates(
  ids: number[],
  load: (id: number) => Promise<Method | undefined>,
): Promise<Method[]> {
  const loaded: (Method | undefined)[] = [];
  for (let at = 0; at < ids.length; at += LOADED_AT_ONCE)
    loaded.push(...(await Promise.all(ids.slice(at, at + LOADED_AT_ONCE).map(load))));
  return loaded.filter((method) => method !== undefined);
}

async function candidatesFor(
  services: Services,
  connectionId: number,
  { credential, verifiers }: Presentation,
  trail: CheckTrail,
): Promise<Method[]> {
  const claims = decodeJwt(String(credential))?.claims ?? {};
  const claimed = verifiers.filter(isJwtVerifier).map((verifier) => verifier.issuerClaimedBy(claims));
  const members = await services.records.getAll(methodsOfConnection(connectionId));
  const ids = members
    .filter(({ issuer }) => issuer !== undefined && claimed.includes(issuer))
    .map(({ id }) => id);
  if (ids.length > MAX_CANDIDATES) {
    throw trail.refusal(
      CHECKS.one_method,
      `at most ${MAX_CANDIDATES} methods for one issuer`,
      ids.length,
      "Log in with the method's own client_id.",
    );
  }

  const loaded = await loadCandidates(ids, (id) => services.records.get(methodKey(id)));
  const methods = loaded.filter((method) => method.app_connection_id === connectionId);
  if (methods.length > 0) return methods;
  const trusted = [...new Set(members.flatMap(({ issuer }) => issuer ?? []))];
  throw trail.refusal(
    CHECKS.issuer,
    trusted,
    claims.iss ?? claims.sub,
    () => nearMissHint(trusted, claimed) ?? `No method of app connection ${connectionId} trusts this issuer.`,
  );
}
