import { consume, isUsed, markFor } from "../../activity/single-use.ts";
import type { Services } from "../../services.ts";
import { readValue } from "../../store/record-io.ts";
import { randomSecret, sha256 } from "../../util/digest.ts";
import { toSeconds } from "../../util/time.ts";
import { type Admin, SETTINGS_KEY, type Settings, type SsoSettings } from "../access/access-records.ts";
import { openSession, sessionFor } from "../access/sessions.ts";
import { openTicket, sealTicket } from "../access/tickets.ts";
import { clientSecretPurpose } from "../resources/sso-settings.ts";
import { visitorOf } from "./claims.ts";
import { admit } from "./people.ts";
import { authorizationUrl, redeemCode, type Secrets } from "./provider.ts";
import { SignInRefusal } from "./refusals.ts";

export const SIGN_IN_SECONDS = 600;

/** A sign-in that is under way. The browser keeps it, sealed, so a stranger who starts one stores nothing here. */
interface Attempt extends Secrets {
  /** A path behind /console, which the caller has checked. */
  next: string | undefined;
  expiresAt: number;
}

/** No store keeps a copy of these, but on Workers a replica's read waits its turn, as a stranger's must. */
export function settingsForStranger({ store }: Services): Promise<Settings | undefined> {
  return readValue(store, SETTINGS_KEY, "replica");
}

export async function requireSso(services: Services): Promise<SsoSettings> {
  const sso = (await settingsForStranger(services))?.sso;
  if (!sso) throw new SignInRefusal("sso_not_set_up");
  return sso;
}

/** For one provider and client, so that after a change of settings no code goes to another than issued it. */
function purposeOf({ issuer }: Services, sso: SsoSettings): string {
  return `sign-in at ${issuer} with the ${clientSecretPurpose(sso)}`;
}

export async function startSignIn(
  services: Services,
  next: string | undefined,
): Promise<{ url: string; sealedAttempt: string }> {
  const sso = await requireSso(services);
  const attempt: Attempt = {
    state: randomSecret(),
    nonce: randomSecret(),
    verifier: randomSecret(),
    next,
    expiresAt: toSeconds(services.now()) + SIGN_IN_SECONDS,
  };
  return {
    url: await authorizationUrl(services, sso, attempt),
    sealedAttempt: await sealTicket(services, attempt, purposeOf(services, sso)),
  };
}

export interface SignedIn {
  admin: Admin;
  /** The session's. */
  token: string;
  next: string | undefined;
}

export async function finishSignIn(
  services: Services,
  sealedAttempt: string | undefined,
  callback: URLSearchParams,
  requestId: string,
): Promise<SignedIn> {
  const { store } = services;
  const now = toSeconds(services.now());
  const sso = await requireSso(services);
  const state = callback.get("state") ?? "";
  const mark = await markFor("sign-in", state, now + SIGN_IN_SECONDS);
  if (await isUsed(store, mark)) throw new SignInRefusal("code_replayed");

  const attempt = await openTicket<Attempt>(services, sealedAttempt, purposeOf(services, sso));
  if (!attempt) throw new SignInRefusal("not_started");
  // Hashes are compared, so timing says nothing about the state.
  if ((await sha256(state)) !== (await sha256(attempt.state))) throw new SignInRefusal("wrong_state");

  const visitor = await visitorOf(sso, await redeemCode(services, sso, attempt, callback));
  const standing = await admit(services, sso, visitor, requestId);
  // Only now, so that nobody who is refused can make the store grow.
  if (!(await consume(store, mark, requestId))) throw new SignInRefusal("code_replayed");
  return {
    admin: standing.admin,
    token: await openSession(services, sessionFor(standing, now)),
    next: attempt.next,
  };
}
