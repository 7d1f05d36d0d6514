import { closeSession, isSessionToken, SESSION_SECONDS } from "../../../shared/admin/access/sessions.ts";
import { openTicket, sealTicket } from "../../../shared/admin/access/tickets.ts";
import { type Key, put, readValue, remove } from "../../../shared/store/record-io.ts";
import { randomSecret, sha256 } from "../../../shared/util/digest.ts";
import { toSeconds } from "../../../shared/util/time.ts";
import { clearCookie, readCookie, writeCookie } from "./cookies.ts";
import type { Session, Visit } from "./visit.ts";

/** A session lasts while this record does, so a copy of the cookie is of no use after signing out. */
function sessionKey(id: string): Key<true> {
  return `login/session/${id}/open`;
}

function purposeOf({ services }: Visit): string {
  return `console session at ${services.issuer}`;
}

/** In place of any that the browser has. */
export async function startSession(visit: Visit, token: string): Promise<void> {
  const { store, now } = visit.services;
  const earlier = await readSession(visit);
  if (earlier) await endSession(visit, earlier);
  const expiresAt = toSeconds(now()) + SESSION_SECONDS;
  const id = crypto.randomUUID();
  await store.commit([put(sessionKey(id), true, { expiresAt })]);
  await continueSession(visit, { id, expiresAt }, token);
}

/** Puts a token in the cookie. It asks nothing of the store, so it cannot fail a reply that shows a token once. */
export async function continueSession(
  visit: Visit,
  { id, expiresAt }: Pick<Session, "id" | "expiresAt">,
  token: string,
): Promise<Session> {
  const { services } = visit;
  const session: Session = { id, token, csrf: randomSecret(), expiresAt };
  const sealed = await sealTicket(services, session, purposeOf(visit));
  writeCookie(visit, "session", sealed, Math.max(0, expiresAt - toSeconds(services.now())));
  return session;
}

export async function readSession(visit: Visit): Promise<Session | undefined> {
  const { services } = visit;
  const session = await openTicket<Session>(services, readCookie(visit, "session"), purposeOf(visit));
  return session && (await readValue(services.store, sessionKey(session.id))) ? session : undefined;
}

export async function endSession(visit: Visit, { id, token }: Session): Promise<void> {
  if (isSessionToken(token)) await closeSession(visit.services, await sha256(token));
  await visit.services.store.commit([remove(sessionKey(id))]);
  clearCookie(visit, "session");
}
