import type { Check } from "../policy/checks.ts";
import { type Key, sortable } from "../store/record-io.ts";
import type { Outcome } from "./outcome.ts";
import type { Sighting } from "./sighting.ts";

// What logins leave behind for admins. Logins that name no existing method are kept under this id.
export const NO_METHOD = 0;

export const KEPT_PER_METHOD = 20;
export const REFUSAL_LIFETIME_SECONDS = 30 * 86_400;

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
  /** For previews. Only of a verified credential, and while the inventory is on. */
  sighting?: Sighting | undefined;
}

/**
 * A folder is a partition on DynamoDB. Each kind of record is spread over this many, by its method's id: few enough to
 * read them all, and a prime, so that round ids spread too. Changing it would lose what is stored.
 */
const SHARDS = 11;

export function folderOf(kind: "refusals" | "workloads", methodId: number): string {
  return `login/${kind}/${methodId % SHARDS}/`;
}

export function foldersOf(kind: "refusals" | "workloads"): string[] {
  return Array.from({ length: SHARDS }, (_, shard) => folderOf(kind, shard));
}

/** Where earlier releases put all refusals. It is still read, and they may still write there during an upgrade. */
export const UNSPREAD_REFUSALS = "login/refusals/";

export const LAST_USES: Key<string> = "login/last-use/";

export function lastUseKey(methodId: number): Key<string> {
  return LAST_USES + sortable(methodId);
}

/** The method's id follows. Newest first. */
export function recentRefusalsIn(folder: string): Key<RefusalSummary[]> {
  return `${folder}method-`;
}

export function refusalKey(folder: string, requestId: string): Key<RefusalRecord> {
  return `${folder}request-${requestId}`;
}
