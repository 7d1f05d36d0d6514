import type { Managed } from "../../model/configuration.ts";
import type { Services } from "../../services.ts";
import { type Key, readValue } from "../../store/record-io.ts";

export type Role = "admin" | "viewer";

/** Someone who signs in through the identity provider. */
export interface Person {
  issuer: string;
  /** The provider's id for them, which never passes to another. */
  subject: string;
  /** The entries of the settings' lists that they matched at their last sign-in. */
  groups: string[];
  emails: string[];
  /** What they asked for or approved before this no longer counts. */
  void_before?: string | undefined;
}

/** Has either a token or `sso`, and never both. */
export interface Admin extends Managed {
  role: Role;
  expires_at: string | null;
  disabled: boolean;
  /** SHA-256 is enough: the token is 256 random bits. */
  token_hash?: string | undefined;
  sso?: Person | undefined;
}

export interface SsoSettings {
  issuer: string;
  client_id: string;
  sealed_client_secret?: string | undefined;
  scopes: string[];
  groups_claim: string;
  admin_groups: string[];
  viewer_groups: string[];
  /** Google's `hd` claim. */
  domain?: string | undefined;
  admin_emails: string[];
  viewer_emails: string[];
}

export const SSO_LISTS = ["admin_groups", "viewer_groups", "admin_emails", "viewer_emails"] as const;

export interface Settings {
  version: number;
  dual_control: boolean;
  /** Retiring is tied to one token, so that whoever can deploy a new one can get back in. */
  retired_bootstrap_hash: string | null;
  /** These are absent while they have their defaults, as in the records of earlier releases. */
  workload_retention_days?: number | undefined;
  sso?: SsoSettings | undefined;
  require_sso?: true | undefined;
}

export const ADMIN_TOKEN_PREFIX = "tfa_";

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
