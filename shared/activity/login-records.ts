import type { Check } from "../policy/checks.ts";
import { type Key, sortable } from "../store/record-io.ts";
import type { Outcome } from "./outcome.ts";

// What logins leave behind for admins. Logins that name no existing method are kept under this id.
export const NO_METHOD = 0;

export interface RefusalSummary {
  request_id: string;
  time: string;
  outcome: Outcome["outcome"];
  reason: string | null;
  /** The failed check, or the outage, in one line. */
  message: string;
  /** False means that the presented values are only what the caller claimed. */
  claims_verified: boolean;
}

export interface RefusalRecord extends RefusalSummary {
  method_id: number | null;
  checks: Check[];
}

export const LAST_USES: Key<string> = "login/last-use/";
/** Newest first. */
export const RECENT_REFUSALS: Key<RefusalSummary[]> = "login/refusals/method-";

export function lastUseKey(methodId: number): Key<string> {
  return LAST_USES + sortable(methodId);
}

export function recentRefusalsKey(methodId: number): Key<RefusalSummary[]> {
  return RECENT_REFUSALS + sortable(methodId);
}

export function refusalKey(requestId: string): Key<RefusalRecord> {
  return `login/refusals/request-${requestId}`;
}
