import type { Method } from "../model/configuration.ts";
import type { Platform } from "../model/platform.ts";
import type { Proof } from "../policy/verified-identity.ts";
import type { RecordCache } from "../store/record-cache.ts";
import { put, read, readValue, remove } from "../store/record-io.ts";
import type { Write } from "../store/store.ts";
import { Batches, backOff } from "../util/async.ts";
import { BoundedMap } from "../util/bounded-map.ts";
import { isSameJson } from "../util/json.ts";
import { SizedCache } from "../util/sized-cache.ts";
import { DAY_MS, dayOf, toSeconds } from "../util/time.ts";
import { TokenBucket } from "../util/token-bucket.ts";
import {
  DEFAULT_RETENTION_DAYS,
  RETENTION_DAYS,
  rosterKey,
  type WorkloadRecord,
  workloadKey,
} from "./inventory-records.ts";
import { MAX_WORKLOADS_A_METHOD, since, withWorkloads } from "./roster.ts";
import { type LoginContext, type Sighting, sightingOf } from "./sighting.ts";

export const SIGHTING_INTERVAL_MS = 10 * 60_000;
const RETRY_MS = 60_000;
/** Enough for a full roster in each interval. */
const SIGHTINGS_A_SECOND = 2;
/** Each may displace another workload, and a commit takes 100 writes. */
const MAX_BATCH = 40;
const ROSTER_ATTEMPTS = 10;

interface Pending {
  /** Undefined when there is only to say that a workload was left out. */
  sighting: Sighting | undefined;
  isWritten?: boolean;
}

interface MethodState {
  budget: TokenBucket;
  leftOutAt: number;
  batches: Batches<Pending>;
}

type Ports = Pick<Platform, "store" | "now" | "coalesce">;

/** Keeps the workloads that have logged in. */
export class Inventory {
  readonly #ports: Ports;
  readonly #records: RecordCache;
  readonly #states = new BoundedMap<number, MethodState>(20_000);
  /** When each workload is next written. */
  readonly #dueAt = new SizedCache<number>(16 * 1024 * 1024);

  constructor(ports: Ports, records: RecordCache) {
    this.#ports = ports;
    this.#records = records;
  }

  async retentionDays(): Promise<number> {
    return (await this.#records.getUsuallyAbsent(RETENTION_DAYS)) ?? DEFAULT_RETENTION_DAYS;
  }

  /** Undefined when there is nothing to write, as for nearly every login. */
  note(
    { id: methodId, version }: Pick<Method, "id" | "version">,
    proof: Proof,
    context: LoginContext,
  ): Promise<void> | undefined {
    // A change of the method counts as a new start, or the record would keep claims that its rules no longer admit.
    const name = `${methodId} ${version} ${proof.workload.subject}`;
    if (context.timeMs < (this.#dueAt.get(name) ?? 0)) return undefined;
    const pause = (ms: number): void => this.#dueAt.set(name, context.timeMs + ms, 150 + name.length);
    pause(RETRY_MS);
    return this.#offer(methodId, proof, context).then(pause);
  }

  /** Says how long the workload's logins are to be left alone. */
  async #offer(methodId: number, proof: Proof, context: LoginContext): Promise<number> {
    if ((await this.retentionDays()) === 0) return 0;
    const now = this.#ports.now();
    const state = this.#stateOf(methodId);
    const pending: Pending = { sighting: state.budget.take(now) ? sightingOf(proof, context) : undefined };
    if (!pending.sighting) {
      if (now - state.leftOutAt < SIGHTING_INTERVAL_MS) return RETRY_MS;
      state.leftOutAt = now;
    }
    await state.batches.add(pending);
    return pending.sighting && pending.isWritten ? SIGHTING_INTERVAL_MS : RETRY_MS;
  }

  #stateOf(methodId: number): MethodState {
    let state = this.#states.get(methodId);
    if (!state) {
      const write = (batch: Pending[]): Promise<void> => this.#write(methodId, batch).catch(() => undefined);
      state = {
        budget: new TokenBucket(MAX_WORKLOADS_A_METHOD, SIGHTINGS_A_SECOND),
        leftOutAt: 0,
        batches: new Batches(this.#ports.coalesce, `workloads ${methodId}`, MAX_BATCH, write),
      };
      this.#states.set(methodId, state);
    }
    return state;
  }

  async #write(methodId: number, batch: Pending[]): Promise<void> {
    const { store, now } = this.#ports;
    const days = await this.retentionDays();
    const today = dayOf(now());
    const options = { expiresAt: toSeconds(now() + days * DAY_MS) };
    const records = await this.#recordsFor(methodId, batch);
    const saysLeftOut = batch.some(({ sighting }) => !sighting);
    const needsRoster = saysLeftOut || [...records.values()].some(({ listed_on }) => listed_on !== today);
    const workloads = [...records.values()].map(({ workload }) => workload);

    const putAll = (leftOut: string[], more: Partial<WorkloadRecord> = {}): Write[] =>
      [...records].flatMap(([key, record]) =>
        leftOut.includes(record.workload.subject) ? [] : put(key, { ...record, ...more }, options),
      );

    if (!needsRoster) await store.commit(putAll([]));
    for (let attempt = 0; needsRoster && attempt < ROSTER_ATTEMPTS; attempt++) {
      const stored = await read(store, rosterKey(methodId));
      const { roster, leftOut } = withWorkloads(since(stored?.value, today - days), workloads, today);
      if (saysLeftOut) roster.left_out_on = today;
      const writes = putAll(leftOut, { listed_on: today });
      const isStored = (subject: string): boolean =>
        attempt > 0 || stored?.value.entries.some((entry) => entry.subject === subject) === true;
      for (const subject of leftOut.filter(isStored))
        writes.push(remove(await workloadKey(methodId, subject)));
      // It must outlast each record that is written later today.
      const expiresAt = toSeconds((today + 1 + days) * DAY_MS);
      if (!isSameJson(roster, stored?.value))
        writes.push(put(rosterKey(methodId), roster, { expect: stored?.revision ?? null, expiresAt }));
      if (writes.length === 0 || (await store.commit(writes))) break;
      // The records do not wait for the end of a race. One that never wins it is listed when it is next seen.
      if (attempt === 0) await store.commit(putAll(leftOut));
      await backOff(attempt, 30, 300);
    }
    for (const pending of batch) pending.isWritten = true;
  }

  /** By their keys. */
  async #recordsFor(methodId: number, batch: Pending[]): Promise<Map<string, WorkloadRecord>> {
    const records = batch
      .flatMap(({ sighting }) => sighting ?? [])
      .map(async (sighting): Promise<[string, WorkloadRecord]> => {
        const key = await workloadKey(methodId, sighting.workload.subject);
        const { first_seen_at = sighting.time, listed_on } = (await readValue(this.#ports.store, key)) ?? {};
        return [key, { ...sighting, first_seen_at, listed_on }];
      });
    return new Map(await Promise.all(records));
  }
}
