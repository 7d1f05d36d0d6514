import type { Services } from "../../services.ts";
import { type Key, readValue } from "../../store/record-io.ts";
import { sha256 } from "../../util/digest.ts";
import { isIssuedByItsForm } from "./issued-token-records.ts";

/** What the deployment says about its admins. */
export interface AdminSettings {
  bootstrapToken: string | undefined;
  isRecovery?: boolean;
}

export interface Bootstrap {
  /** Undefined when no bootstrap token is set. A workload's token, or a session's, counts as none. */
  hash: string | undefined;
  isRecovery: boolean;
}

export async function bootstrapOf({
  bootstrapToken: token,
  isRecovery = false,
}: AdminSettings): Promise<Bootstrap> {
  return {
    hash: token === undefined || isIssuedByItsForm(token) ? undefined : await sha256(token),
    isRecovery,
  };
}

export const RECOVERY_IS_ON =
  "TOKENFERRY_RECOVERY is on. For one hour from its first use, a new bootstrap token can change admins and the sign-in settings without approval, and nothing else. Deploy without it once you are back in.";

/** Kept for good, for each bootstrap token that has been deployed. */
export interface BootstrapUse {
  /** An hour after its first use. Null once it has been retired. */
  recovers_until: string | null;
  /** Whether the audit trail has the start of a recovery with it. */
  is_recovering?: true;
}

export function bootstrapUseKey(tokenHash: string): Key<BootstrapUse> {
  return `config/bootstrap-use/${tokenHash}`;
}

export function isWithinItsHour({ recovers_until }: BootstrapUse, nowMs: number): boolean {
  return recovers_until !== null && nowMs < Date.parse(recovers_until);
}

/** When the recovery with this token ends, if one is under way. */
export async function recoveryEnd({ store, now }: Services, tokenHash: string): Promise<string | undefined> {
  const use = await readValue(store, bootstrapUseKey(tokenHash));
  return (use?.is_recovering && isWithinItsHour(use, now()) && use.recovers_until) || undefined;
}
