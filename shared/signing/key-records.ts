import { type Key, put, read } from "../store/record-io.ts";
import type { Store } from "../store/store.ts";
import { backOff } from "../util/async.ts";
import { Outage } from "../util/errors.ts";
import { isSameJson } from "../util/json.ts";

/** Epoch milliseconds, by kid. */
export type KeyTimes = Record<string, number>;

export interface KeyHistory {
  /** When each key entered the JWKS. */
  published: KeyTimes;
  retired: string[];
}

export interface KeyIdentity {
  /** As `nameOf` gives it. */
  name: string;
  /** A KMS key's public JWK, sealed. */
  sealed?: string;
}

export interface KeyFailure {
  detail: string;
  at: number;
}

/** A `serve` on a table says with this that it is running, and which keys it has. */
export interface Lease {
  /** For admins: the machine and the process. */
  holder: string;
  names: string[];
  until: number;
}

/** What instances tell each other about the keys. */
export interface KeyNotes {
  /** By kid. */
  identities: Record<string, KeyIdentity>;
  /** A key stays published until then, because it has signed, or may have to, in place of a newer one. */
  keptUntil: KeyTimes;
  /** By source. */
  failures: Record<string, KeyFailure>;
  /** By a random id that each process picks. */
  leases: Record<string, Lease>;
}

export interface KeyRecords {
  history: KeyHistory;
  notes: KeyNotes;
}

/** The function that serves the JWKS writes this. */
export const PUBLISHED_KEYS: Key<KeyHistory> = "login/signing-keys/published";
/** Apart from the history, from which an instance of version 0.1.0 removes each field that it does not know. */
export const KEY_NOTES: Key<KeyNotes> = "login/signing-keys/notes";
export const WITHDRAWN_KEYS: Key<KeyTimes> = "config/signing-keys/withdrawn";

export const NO_HISTORY: KeyHistory = { published: {}, retired: [] };
export const NO_NOTES: KeyNotes = { identities: {}, keptUntil: {}, failures: {}, leases: {} };
export const NONE_WITHDRAWN: KeyTimes = {};

const MAX_ATTEMPTS = 8;

export type KeyRecordsEdit = (records: KeyRecords) => KeyRecords | Promise<KeyRecords>;

/**
 * Edits the latest records, and returns what the store then holds. Each change rewrites the notes on the
 * condition that nobody else has since they were read, first: so changes of either record take turns.
 */
export async function editKeyRecords(store: Store, edit: KeyRecordsEdit): Promise<KeyRecords> {
  for (let attempt = 1; attempt <= MAX_ATTEMPTS; attempt++) {
    const notes = await read(store, KEY_NOTES);
    const history = await read(store, PUBLISHED_KEYS);
    const before = { history: history?.value ?? NO_HISTORY, notes: notes?.value ?? NO_NOTES };
    let after: KeyRecords;
    try {
      after = await edit(before);
    } catch (error) {
      // A change that landed between the two reads shows in only one of them, and is no ground for a refusal.
      if ((await read(store, KEY_NOTES))?.revision !== notes?.revision) continue;
      throw error;
    }
    if (isSameJson(before, after)) return before;
    const writes = [put(KEY_NOTES, after.notes, { expect: notes?.revision ?? null })];
    if (!isSameJson(before.history, after.history))
      writes.push(put(PUBLISHED_KEYS, after.history, { expect: history?.revision ?? null }));
    if (await store.commit(writes)) return after;
    await backOff(attempt, 10, 250);
  }
  throw new Outage("store_unavailable", "Other instances keep changing the signing keys' records.");
}

export function entriesWhere<Value>(
  record: Record<string, Value>,
  isKept: (value: Value, name: string) => boolean,
): Record<string, Value> {
  return Object.fromEntries(Object.entries(record).filter(([name, value]) => isKept(value, name)));
}
