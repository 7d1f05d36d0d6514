import { type Key, sortable } from "../store/record-io.ts";
import { sha256 } from "../util/digest.ts";
import { folderOf } from "./login-records.ts";
import type { Roster } from "./roster.ts";
import type { Sighting } from "./sighting.ts";

export const DEFAULT_RETENTION_DAYS = 30;

/** A copy of the setting, in a folder that login functions may read. The settings themselves are closed to them. */
export const RETENTION_DAYS: Key<number> = "config/methods-of/all/workload-retention-days";

/** One subject of one method, as it was last seen. */
export interface WorkloadRecord extends Sighting {
  first_seen_at: string;
  /** The last day for which the roster has it. */
  listed_on?: number | undefined;
}

export function workloadsOf(methodId: number): Key<WorkloadRecord> {
  return `${folderOf("workloads", methodId)}seen-${sortable(methodId)}-`;
}

export async function workloadKey(methodId: number, subject: string): Promise<Key<WorkloadRecord>> {
  return workloadsOf(methodId) + (await sha256(subject));
}

/** The method's id follows. */
export function rostersIn(folder: string): Key<Roster> {
  return `${folder}roster-`;
}

export function rosterKey(methodId: number): Key<Roster> {
  return rostersIn(folderOf("workloads", methodId)) + sortable(methodId);
}
