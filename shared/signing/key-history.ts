import { LEASE_MS } from "./key-peers.ts";
import { entriesWhere, type KeyIdentity, type KeyRecords, type Lease } from "./key-records.ts";
import type { KeyStatus } from "./key-status.ts";

/** A key is kept in steps of this length, so that keeping it takes few writes. */
export const KEEP_STEP_MS = 600_000;

export interface LeaseHolder {
  id: string;
  holder: string;
}

/** The keys whose time to retire has come, and which the history does not yet have as retired. */
export function dueToRetire({ schedule, facts }: KeyStatus): string[] {
  return schedule
    .filter(({ key, state }) => state === "retired" && !facts.history.retired.includes(key.kid))
    .map(({ key }) => key.kid);
}

/**
 * The records as an instance that serves the JWKS should leave them. A key that this instance or a peer
 * lacks loses its time: it is not published everywhere, so its wait starts again. One that only fails to
 * load keeps it.
 */
export function withPublications(status: KeyStatus, identities: Record<string, KeyIdentity>): KeyRecords {
  const { schedule, heldBack, unmatched, peers, names, jwksProblem } = status;
  const { history, notes, now } = status.facts;
  if (status.conflict) return { history, notes };

  const shown = schedule
    .filter(
      ({ key, publishedAt }) => !heldBack.some(({ kid }) => kid === key.kid) && (publishedAt || !jwksProblem),
    )
    .map(({ key }) => key.kid);
  // In their earlier order, which tells the first of several keys that were published together.
  const published = entriesWhere(history.published, (_time, kid) => [...shown, ...unmatched].includes(kid));
  for (const kid of shown) published[kid] ??= now;

  const listed = [names, ...Object.values(peers).map((peer) => peer.names)].flat();
  return {
    history: { ...history, published },
    notes: {
      ...notes,
      identities: { ...entriesWhere(notes.identities, ({ name }) => listed.includes(name)), ...identities },
      // A time that has passed still tells whether a successor was withdrawn before it.
      keptUntil: entriesWhere(notes.keptUntil, (until, kid) => now < until || kid in notes.identities),
    },
  };
}

/** A retired key stays so, whatever becomes of its successor. */
export function withRetired({ history, notes }: KeyRecords, kids: string[]): KeyRecords {
  return { history: { ...history, retired: [...history.retired, ...kids] }, notes };
}

export function withKept({ history, notes }: KeyRecords, kids: string[], until: number): KeyRecords {
  const keptUntil = { ...notes.keptUntil };
  for (const kid of kids) keptUntil[kid] = Math.max(keptUntil[kid] ?? 0, until);
  return { history, notes: { ...notes, keptUntil } };
}

/**
 * Renews a server's lease if its keys have changed, or if less than `minimumMs` of it is left.
 * A server that is in conflict with a peer gives its lease up, so that it does not hold that peer's keys back.
 */
export function withLease(
  { history, notes }: KeyRecords,
  { peers, names, conflict, facts }: KeyStatus,
  { id, holder }: LeaseHolder,
  minimumMs: number,
): KeyRecords {
  const held: Lease | undefined = notes.leases[id];
  const isGood = held && held.until - facts.now >= minimumMs && held.names.join() === names.join();
  const own = isGood ? held : { holder, names, until: facts.now + LEASE_MS };
  return { history, notes: { ...notes, leases: conflict ? peers : { ...peers, [id]: own } } };
}
