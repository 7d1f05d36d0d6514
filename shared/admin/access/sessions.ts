import type { Services } from "../../services.ts";
import { type Key, put, readValue, remove } from "../../store/record-io.ts";
import { randomSecret, sha256 } from "../../util/digest.ts";
import { toSeconds } from "../../util/time.ts";
import { adminTokenKey } from "./access-records.ts";
import { lastCutOff } from "./cut-offs.ts";
import type { Standing } from "./standing.ts";

// A person has no token of their own. Each sign-in gets one that ends, for the console's cookie or for the command.

export const SESSION_SECONDS = 8 * 3600;

export interface PersonSession {
  admin_id: number;
  /** As they were at the sign-in. Any later change of the record, or any later suspension, ends the session for good. */
  admin_version: number;
  suspended_at: string | undefined;
  settings_version: number;
  /** Epoch seconds. */
  expires_at: number;
  /** Of the command's token: the hash of the browser's, with which it ends. */
  parent?: string;
}

/** Among the admins' tokens, where no login function can write. Those are ids, and a session is an object. */
export function sessionKey(tokenHash: string): Key<PersonSession | number> {
  return adminTokenKey(tokenHash);
}

export function isSessionToken(token: string): boolean {
  return /^tfa_session_[\w-]{43}$/.test(token);
}

export function sessionFor({ admin, suspension, settings }: Standing, nowSeconds: number): PersonSession {
  return {
    admin_id: admin.id,
    admin_version: admin.version,
    suspended_at: suspension?.suspended_at,
    settings_version: settings.version,
    expires_at: nowSeconds + SESSION_SECONDS,
  };
}

/** Returns its token. */
export async function openSession({ store }: Services, session: PersonSession): Promise<string> {
  const token = `tfa_session_${randomSecret()}`;
  await store.commit([put(sessionKey(await sha256(token)), session, { expiresAt: session.expires_at })]);
  return token;
}

export async function isOpen(
  services: Services,
  session: PersonSession,
  { admin, suspension }: Standing,
): Promise<boolean> {
  const { store, now } = services;
  return (
    toSeconds(now()) < session.expires_at &&
    admin.version === session.admin_version &&
    suspension?.suspended_at === session.suspended_at &&
    ((await lastCutOff(services, admin.sso))?.version ?? 0) <= session.settings_version &&
    (session.parent === undefined || (await readValue(store, sessionKey(session.parent))) !== undefined)
  );
}

export async function closeSession({ store }: Services, tokenHash: string): Promise<void> {
  await store.commit([remove(sessionKey(tokenHash))]);
}
