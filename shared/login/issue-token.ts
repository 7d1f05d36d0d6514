import { consume, isUsed, type Mark, markFor } from "../activity/single-use.ts";
import { type DpopProof, PROOF_REPLAYED } from "../binding/dpop.ts";
import { bindingsOf } from "../binding/presented-token.ts";
import { type Binding, connectionKey, formatOf, type Managed, methodKey } from "../model/configuration.ts";
import type { Confirmation, TokenClaims } from "../model/token-claims.ts";
import { newTokenId } from "../model/token-id.ts";
import type { CheckTrail, Refusal } from "../policy/checks.ts";
import { CHECKS } from "../policy/checks.ts";
import type { Services } from "../services.ts";
import { signToken } from "../signing/sign-token.ts";
import type { ThrowIfLate } from "../util/deadline.ts";
import { Outage, RequestError } from "../util/errors.ts";
import { toSeconds } from "../util/time.ts";
import type { Grant } from "./grant.ts";

/** What the caller has shown that it holds. The token is bound to all of it. */
export interface Holder {
  proof?: DpopProof | undefined;
  certificateThumbprint?: string | undefined;
}

export interface IssuedToken {
  token: string;
  claims: TokenClaims;
}

interface Attempt {
  requestId: string;
  trail: CheckTrail;
  throwIfLate: ThrowIfLate;
  /** Called as the signing starts, if the login is all but sure to get its token. */
  onAdmitted(): void;
}

export async function issueToken(
  services: Services,
  grant: Grant,
  holder: Holder,
  { requestId, trail, throwIfLate, onAdmitted }: Attempt,
): Promise<IssuedToken> {
  const { store, limiter, keyRing } = services;
  const cnf = confirmationOf(holder);
  requireBinding(grant, bindingsOf(cnf), trail);
  const credentialMark = grant.identity.singleUse && (await unusedCredentialMark(services, grant, trail));
  const proofMark = holder.proof && (await markFor("proof", holder.proof.replayId, holder.proof.validUntil));
  if (proofMark && (await isUsed(store, proofMark))) throw proofReplayed();

  const giveBack = await limiter.count(grant.method);
  try {
    const key = await keyRing.signingKey();
    await requireCurrent(services, grant);
    throwIfLate();
    if (!proofMark && !credentialMark && !keyRing.isInDoubt(key)) onAdmitted();
    const claims = claimsFor(services, grant, cnf);
    const token = await signToken(claims, formatOf(grant.connection), key);
    await requireCurrent(services, grant);
    // Last, so that a signer's outage uses nothing up.
    throwIfLate();
    if (proofMark && !(await consume(store, proofMark, requestId, throwIfLate))) throw proofReplayed();
    if (credentialMark && !(await consume(store, credentialMark, requestId, throwIfLate)))
      throw replayed(trail);
    return { token, claims };
  } catch (error) {
    giveBack?.();
    throw error;
  }
}

/** The method or its connection was changed or deleted while the login waited for an upstream. */
export class Superseded extends Outage {
  constructor() {
    super("deadline_passed", "The method or its connection kept changing while this login was judged.");
  }
}

/** From the cache, so it adds no call unless the login has outlasted what it read. */
async function requireCurrent({ records }: Services, { method, connection }: Grant): Promise<void> {
  const [latestMethod, latestConnection] = await Promise.all([
    records.get(methodKey(method.id)),
    records.get(connectionKey(connection.id)),
  ]);
  const holds = (used: Managed, latest?: Managed): boolean =>
    latest !== undefined && latest.version <= used.version;
  if (!holds(method, latestMethod) || !holds(connection, latestConnection)) throw new Superseded();
}

function proofReplayed(): RequestError {
  return new RequestError(400, "invalid_dpop_proof", PROOF_REPLAYED);
}

/** Refuses a single-use credential that has been used, and consumes nothing. */
export async function unusedCredentialMark(
  { store }: Services,
  { identity }: Grant,
  trail: CheckTrail,
): Promise<Mark | undefined> {
  const mark =
    identity.singleUse &&
    (await markFor("credential", identity.singleUse.content, identity.singleUse.expiresAt));
  if (mark && (await isUsed(store, mark))) throw replayed(trail);
  return mark;
}

function replayed(trail: CheckTrail): Refusal {
  return trail.refusal(
    CHECKS.single_use,
    "a first use",
    "used before",
    "Get a new credential for each login, or turn single_use off.",
  );
}

export function confirmationOf({ proof, certificateThumbprint }: Holder): Confirmation | undefined {
  return proof || certificateThumbprint ? { jkt: proof?.jkt, "x5t#S256": certificateThumbprint } : undefined;
}

export function requireBinding({ connection }: Grant, shown: Binding[], trail: CheckTrail): void {
  const required = connection.require_binding;
  if (required.length === 0) return;
  trail.require(
    CHECKS.binding,
    required.every((binding) => shown.includes(binding)),
    required,
    shown.length > 0 ? shown : "none",
    "The connection's require_binding asks for this. dpop needs a DPoP header; mtls needs a client certificate that the platform has verified.",
  );
}

export function claimsFor(
  { issuer, now }: Services,
  { method, connection, identity, scopes, tags, subject, addedClaims }: Grant,
  cnf?: Confirmation,
): TokenClaims {
  const nowMs = now();
  return {
    // First, so that none could replace one of ours.
    ...addedClaims,
    iss: issuer,
    aud: connection.audience,
    sub: subject,
    client_id: method.client_id,
    method_id: method.id,
    app_connection_id: connection.id,
    scope: scopes.join(" "),
    tags,
    workload: identity.workload,
    iat: toSeconds(nowMs),
    exp: toSeconds(nowMs) + method.token_ttl_seconds,
    jti: newTokenId(nowMs),
    cnf,
  };
}
