import type { Services } from "../../services.ts";
import { type Key, readAll, readValue, scan, sortable } from "../../store/record-io.ts";
import { sha256 } from "../../util/digest.ts";
import { conflict } from "../../util/errors.ts";
import {
  ADMINS,
  type Admin,
  type Person,
  type Role,
  readSettings,
  type Settings,
  type SsoSettings,
} from "./access-records.ts";
import type { Actor } from "./actor.ts";

// Whether an admin can act now. Tokens, sessions, approvals and the count of admins all go by this.

/** Apart from the admin's record, which it outlives. A lifted one is kept, so that earlier sessions stay ended. */
export interface Suspension {
  admin_id: number;
  name: string;
  reason: string | null;
  suspended_at: string;
  suspended_by: Actor;
  lifted_at: string | null;
}

/** By `identityOf`. */
export const SUSPENSIONS: Key<Suspension> = "config/suspension/";

export function identityOfPerson({ issuer, subject }: Pick<Person, "issuer" | "subject">): Promise<string> {
  return sha256(JSON.stringify([issuer, subject]));
}

/** The same in every store, and for a person under every id that they have had. */
export function identityOf({ id, created_at, sso }: Admin): Promise<string> {
  return sso ? identityOfPerson(sso) : sha256(JSON.stringify([id, created_at]));
}

export function isInForce(
  suspension: Suspension | null | undefined,
): suspension is Suspension & { lifted_at: null } {
  return suspension?.lifted_at === null;
}

export function roleOf({ issuer, groups, emails }: Person, sso: SsoSettings | undefined): Role | undefined {
  if (issuer !== sso?.issuer) return undefined;
  return (["admin", "viewer"] as const).find(
    (role) =>
      groups.some((group) => sso[`${role}_groups`].includes(group)) ||
      emails.some((email) => sso[`${role}_emails`].includes(email)),
  );
}

export const ADMIN_STATES = [
  "active",
  "suspended",
  "disabled",
  "expired",
  "token_off",
  "not_admitted",
] as const;
export type AdminState = (typeof ADMIN_STATES)[number];

export interface Standing {
  admin: Admin;
  state: AdminState;
  suspension: Suspension | undefined;
  settings: Settings;
}

export async function standingOf(services: Services, admin: Admin, settings: Settings): Promise<Standing> {
  const suspension = await readValue<Suspension>(services.store, SUSPENSIONS + (await identityOf(admin)));
  return standingUnder(services, admin, settings, suspension);
}

function standingUnder(
  { now }: Services,
  admin: Admin,
  settings: Settings,
  suspension: Suspension | undefined,
): Standing {
  const { disabled, expires_at, sso, role } = admin;
  const state =
    (isInForce(suspension) && "suspended") ||
    (disabled && "disabled") ||
    (expires_at !== null && now() >= Date.parse(expires_at) && "expired") ||
    (!sso && settings.require_sso && "token_off") ||
    (sso && roleOf(sso, settings.sso) !== role && "not_admitted") ||
    "active";
  return { admin, state, suspension, settings };
}

export async function standingsOf(
  services: Services,
  admins: Admin[],
  given?: Settings,
): Promise<Standing[]> {
  const settings = given ?? (await readSettings(services));
  // Few admins are ever suspended, so all suspensions cost less than a read for each admin.
  const suspensions = new Map<string, Suspension>();
  for await (const { key, value } of scan(services.store, SUSPENSIONS)) suspensions.set(key, value);
  return Promise.all(
    admins.map(async (admin) =>
      standingUnder(services, admin, settings, suspensions.get(SUSPENSIONS + (await identityOf(admin)))),
    ),
  );
}

export async function readStanding(services: Services, id: number | null): Promise<Standing | undefined> {
  if (id === null) return undefined;
  const [admin, settings] = await Promise.all([
    readValue<Admin>(services.store, ADMINS + sortable(id)),
    readSettings(services),
  ]);
  return admin && standingOf(services, admin, settings);
}

export function canWrite(standing: Standing | undefined): boolean {
  return standing?.state === "active" && standing.admin.role === "admin";
}

/** By default, those who could make or approve a change under these settings. */
export async function writingAdmins(
  services: Services,
  settings: Settings,
  states: AdminState[] = ["active"],
): Promise<Admin[]> {
  const candidates = (await readAll(services.store, ADMINS)).filter(({ role }) => role === "admin");
  const standings = await standingsOf(services, candidates, settings);
  return standings.filter(({ state }) => states.includes(state)).map(({ admin }) => admin);
}

export function adminsNeeded({ dual_control, retired_bootstrap_hash }: Settings): number {
  return dual_control ? 2 : retired_bootstrap_hash ? 1 : 0;
}

/** Refuses a change that would leave too few people to make the next one. */
export async function requireEnoughAdmins(
  services: Services,
  settings: Settings,
  { leaving, states }: { leaving?: number; states?: AdminState[] | undefined },
): Promise<void> {
  const needed = adminsNeeded(settings);
  if (needed === 0) return;
  const left = (await writingAdmins(services, settings, states)).filter(({ id }) => id !== leaving);
  if (left.length >= needed) return;
  const need = settings.dual_control
    ? "Dual control needs two named admins"
    : "Without the bootstrap token there must be a named admin";
  const cure = settings.require_sso
    ? "With require_sso, only people count who have signed in through this identity provider."
    : "Add one first.";
  const now = leaving === undefined ? "" : " To shut this admin out at once, suspend them.";
  throw conflict(`${need} with the role admin, and this would leave ${left.length}. ${cure}${now}`);
}
