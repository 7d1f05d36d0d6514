import type { Coalesce } from "../util/async.ts";
import { BoundedMap } from "../util/bounded-map.ts";
import type { Clock } from "../util/time.ts";
import { decodeRecord, type Key, readAll, type Stored } from "./record-io.ts";
import type { Store } from "./store.ts";

const HIT_LIFETIME_MS = 5000;
const MISS_LIFETIME_MS = 1000;

interface Hit {
  /** Undefined for a record that is usually absent. */
  stored: Stored<unknown> | undefined;
  readAt: number;
  generation: number;
}

/** The configuration that logins read. Callers must not change what they get. */
export class RecordCache {
  readonly #store: Store;
  readonly #now: Clock;
  readonly #coalesce: Coalesce;
  readonly #hits = new BoundedMap<string, Hit>(40_000);
  // Apart from the hits, so that a flood of unknown ids cannot push real methods out.
  readonly #misses = new BoundedMap<string, number>(5000);
  readonly #lists = new BoundedMap<string, { values: unknown[]; readAt: number }>(1000);
  #generation = 0;

  constructor(store: Store, now: Clock, coalesce: Coalesce) {
    this.#store = store;
    this.#now = now;
    this.#coalesce = coalesce;
  }

  async get<Value>(key: Key<Value>, isUsuallyAbsent = false): Promise<Value | undefined> {
    const now = this.#now();
    const hit = this.#hits.get(key);
    if (hit?.generation === this.#generation && isWithin(now - hit.readAt, HIT_LIFETIME_MS)) {
      return hit.stored?.value as Value | undefined;
    }
    const missedAt = this.#misses.get(key);
    if (missedAt !== undefined && isWithin(now - missedAt, MISS_LIFETIME_MS)) return undefined;
    return this.#coalesce(`record ${this.#generation} ${key}`, () => this.#load(key, isUsuallyAbsent));
  }

  /** For a record whose absence is the normal state, and is therefore kept as a hit. No stranger may choose the key. */
  getUsuallyAbsent<Value>(key: Key<Value>): Promise<Value | undefined> {
    return this.get(key, true);
  }

  async getAll<Value>(prefix: Key<Value>): Promise<Value[]> {
    const generation = this.#generation;
    const readAt = this.#now();
    const kept = this.#lists.get(prefix);
    if (kept && isWithin(readAt - kept.readAt, kept.values.length > 0 ? HIT_LIFETIME_MS : MISS_LIFETIME_MS))
      return kept.values as Value[];
    return this.#coalesce(`records ${generation} ${prefix}`, async () => {
      const values = await readAll(this.#store, prefix);
      if (generation === this.#generation) this.#lists.set(prefix, { values, readAt });
      return values;
    });
  }

  /** Called after this instance commits, so that it sees its own writes at once. */
  invalidate(): void {
    this.#generation++;
    this.#misses.clear();
    this.#lists.clear();
  }

  async #load<Value>(key: Key<Value>, isUsuallyAbsent: boolean): Promise<Value | undefined> {
    const generation = this.#generation;
    const readAt = this.#now();
    const entry = await this.#store.get(key, "replica");
    const previous = this.#hits.get(key)?.stored;
    // An unchanged record keeps its object, and with it the rules and keys compiled from it.
    const stored = entry && (entry.revision === previous?.revision ? previous : decodeRecord(entry));
    if (generation === this.#generation) {
      if (stored || isUsuallyAbsent) {
        this.#hits.set(key, { stored, readAt, generation });
      } else {
        this.#hits.delete(key);
        this.#misses.set(key, readAt);
      }
    }
    return stored?.value as Value | undefined;
  }
}

/** A negative age means that the clock was set back, and says nothing about freshness. */
function isWithin(ageMs: number, lifetimeMs: number): boolean {
  return ageMs >= 0 && ageMs < lifetimeMs;
}
