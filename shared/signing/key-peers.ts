import { entriesWhere, type Lease } from "./key-records.ts";
import { activeKeyIn, type KeyFacts, scheduleKeys } from "./key-schedule.ts";

/** A server that is killed counts as running for this long. */
export const LEASE_MS = 60_000;
/** A key that becomes active within this time may sign before its server hears of a newcomer that lacks it. */
const NOTICE_MS = 10_000;

/** The leases of the other servers that are running. */
export function runningPeers({ notes, now }: KeyFacts, ownId: string | undefined): Record<string, Lease> {
  return entriesWhere(notes.leases, ({ until }, id) => id !== ownId && now < until);
}

/** If a peer signs with a key that is not among `names`, says so, with the cure. */
export function conflictWith(peers: Lease[], names: string[], facts: KeyFacts): string | undefined {
  const identities = Object.entries(facts.notes.identities).map(([kid, { name }]) => ({ kid, name }));
  for (const peer of peers) {
    const keys = peer.names.flatMap((name) => identities.filter((identity) => identity.name === name));
    const schedule = scheduleKeys(keys, { ...facts, now: facts.now + NOTICE_MS });
    const key = activeKeyIn(schedule);
    if (key && !names.includes(key.name)) {
      const place = key.name === key.kid ? "from its key file" : `(${key.name})`;
      return `Another tokenferry serve, on ${peer.holder}, uses this table and signs with the key ${key.kid} ${place}, which this instance lacks. Neither could verify the other's tokens. Give every instance the same key file (signing-keys.json), or the same KMS keys in TOKENFERRY_KMS_KEY_IDS. To replace the keys instead, stop every server that has the old ones first. One that was killed counts as running for ${LEASE_MS / 1000} s.`;
    }
  }
  return undefined;
}
