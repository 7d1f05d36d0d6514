import type { Workload } from "../model/token-claims.ts";

/**
 * All of one method's workloads, in short. It bounds their number, and serves counts, searches and the chart
 * without a read of their claims. It changes at most once a day for each workload.
 */
export interface Roster {
  entries: RosterEntry[];
  /** The last day on which a workload found no room, or lost its place. */
  left_out_on?: number | undefined;
}

interface RosterEntry {
  subject: string;
  alias?: string | undefined;
  /** The last on which it was seen. */
  day: number;
  /** Bit n is set if it was seen n days before that. */
  days: number;
}

export const MAX_WORKLOADS_A_METHOD = 1000;
/** Within one DynamoDB item. Only very long subjects fill it before the count does. */
const MAX_ROSTER_CHARACTERS = 300_000;
export const REMEMBERED_DAYS = 30;

/** What people call a workload whose subject is only an id. */
export function aliasOf({ email, resource_id }: Workload): string | undefined {
  return (email ?? resource_id)?.slice(0, 256);
}

export function since(roster: Roster | undefined, firstDay: number): Roster {
  const { entries = [], left_out_on = -1 } = roster ?? {};
  return {
    entries: entries.filter(({ day }) => day >= firstDay),
    left_out_on: left_out_on >= firstDay ? left_out_on : undefined,
  };
}

/** Adds one to `counts[n]` for each workload that was seen n days before today. */
export function countByDay({ entries }: Roster, today: number, counts: number[]): void {
  for (const { day, days } of entries) {
    for (let rest = days, age = today - day; rest > 0 && age < counts.length; rest >>= 1, age++)
      if (rest & 1 && age >= 0) counts[age] = (counts[age] ?? 0) + 1;
  }
}

function seenAgain({ day, days }: RosterEntry, today: number): Pick<RosterEntry, "day" | "days"> {
  // Another instance's clock may be past midnight already.
  if (day >= today) return { day, days };
  return {
    day: today,
    days: today - day < REMEMBERED_DAYS ? ((days << (today - day)) | 1) & (2 ** REMEMBERED_DAYS - 1) : 1,
  };
}

/** With the comma after it. */
function sizeOf(entry: RosterEntry): number {
  return JSON.stringify(entry).length + 1;
}

/**
 * In a full roster, a new workload takes the place of the one that has been away longest. Those of today and
 * yesterday keep theirs, so a flood of new subjects neither pushes a daily job out nor causes writes without end.
 */
export function withWorkloads(
  roster: Roster,
  workloads: Workload[],
  today: number,
): { roster: Roster; leftOut: string[] } {
  const entries = new Map(roster.entries.map((entry) => [entry.subject, entry]));
  const newcomers: RosterEntry[] = [];
  for (const workload of workloads) {
    const known = entries.get(workload.subject);
    const entry = { subject: workload.subject, alias: aliasOf(workload), day: today, days: 1 };
    if (known) entries.set(entry.subject, { ...entry, ...seenAgain(known, today) });
    else newcomers.push(entry);
  }

  const away = [...entries.values()].filter(({ day }) => day < today - 1).sort((a, b) => b.day - a.day);
  let room = MAX_ROSTER_CHARACTERS - JSON.stringify([...entries.values()]).length;
  const leftOut: string[] = [];
  for (const entry of newcomers) {
    const size = sizeOf(entry);
    const isFull = entries.size >= MAX_WORKLOADS_A_METHOD || size > room;
    const displaced = isFull ? away.pop() : undefined;
    if (displaced) {
      entries.delete(displaced.subject);
      leftOut.push(displaced.subject);
      room += sizeOf(displaced);
    }
    if (entries.size >= MAX_WORKLOADS_A_METHOD || size > room) leftOut.push(entry.subject);
    else {
      entries.set(entry.subject, entry);
      room -= size;
    }
  }
  const left_out_on = leftOut.length > 0 ? today : roster.left_out_on;
  return { roster: { entries: [...entries.values()], left_out_on }, leftOut };
}
