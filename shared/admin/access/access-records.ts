import type { Managed } from "../../model/configuration.ts";
import type { Services } from "../../services.ts";
import { type Key, readAll, readValue, sortable } from "../../store/record-io.ts";
import { conflict } from "../../util/errors.ts";

export interface Admin extends Managed {
  role: "admin" | "viewer";
  expires_at: string | null;
  disabled: boolean;
  /** SHA-256 is enough: the token is 256 random bits. */
  token_hash: string;
}

export interface Settings {
  version: number;
  dual_control: boolean;
  /** Retiring is tied to one token, so that whoever can deploy a new one can get back in. */
  retired_bootstrap_hash: string | null;
  /** Absent while it has its default, as in the records of earlier releases. */
  workload_retention_days?: number | undefined;
}

export const ADMINS: Key<Admin> = "config/admin/";
export const SETTINGS_KEY: Key<Settings> = "config/settings/settings";

export function adminTokenKey(tokenHash: string): Key<number> {
  return `config/admin-token/${tokenHash}`;
}

export async function readSettings({ store }: Services): Promise<Settings> {
  return (
    (await readValue(store, SETTINGS_KEY)) ?? {
      version: 1,
      dual_control: false,
      retired_bootstrap_hash: null,
    }
  );
}

export function isActive(admin: Admin, nowMs: number): boolean {
  return !admin.disabled && (admin.expires_at === null || nowMs < Date.parse(admin.expires_at));
}

export async function readActiveAdmin(
  { store, now }: Services,
  id: number | null | undefined,
): Promise<Admin | undefined> {
  const admin = typeof id === "number" ? await readValue<Admin>(store, ADMINS + sortable(id)) : undefined;
  return admin && isActive(admin, now()) ? admin : undefined;
}

export function canWrite(admin: Admin | null | undefined, nowMs: number): boolean {
  return admin?.role === "admin" && isActive(admin, nowMs);
}

/** Refuses a change that would leave too few people to make the next one. */
export async function requireEnoughAdmins(
  services: Services,
  settings: Settings,
  leaving?: number,
): Promise<void> {
  const needed = settings.dual_control ? 2 : settings.retired_bootstrap_hash ? 1 : 0;
  if (needed === 0) return;
  const left = (await readAll(services.store, ADMINS)).filter(
    (admin) => admin.id !== leaving && canWrite(admin, services.now()),
  );
  if (left.length >= needed) return;
  const need = settings.dual_control
    ? "Dual control needs two named admins"
    : "Without the bootstrap token there must be a named admin";
  throw conflict(`${need} with the role admin, and this would leave ${left.length}. Add one first.`);
}
