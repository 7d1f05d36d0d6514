import { describeFault } from "../errors.ts";
import type { Log } from "../log.ts";
import { type Clock, isoTime } from "../util/time.ts";
import { Allowances } from "./kv-allowances.ts";
import { KvCopies } from "./kv-copies.ts";
import { EntryTable } from "./kv-entry-table.ts";
import { isReplicated } from "./kv-layout.ts";
import type { Found, Kv, ObjectCalls, ObjectPage, ObjectStorage } from "./kv-ports.ts";
import { KvPublisher } from "./kv-publisher.ts";
import type { Entry, PageRequest, Write } from "./store.ts";

/** Expired entries are swept together, on the minute. */
const SWEEP_INTERVAL_MS = 60_000;
const SWEEP_ROWS = 2000;
/** The platform gives up on an alarm after six retries, so one that is this late is set again. */
const ALARM_OVERDUE_MS = 5000;
const FAILED_ALARM_PAUSE_MS = 30_000;
const SAMPLING_LOG_PAUSE_MS = 10 * 60_000;

export interface ObjectPorts {
  /** The object's own id if it is the configuration object, which alone publishes to KV. */
  configId: string | undefined;
  storage: ObjectStorage;
  kv: Kv;
  now: Clock;
  log: Log;
}

/** All that one Durable Object does. It has one thread, so whatever holds no `await` is atomic. */
export class KvObject implements ObjectCalls {
  readonly #ports: ObjectPorts;
  readonly #entries: EntryTable;
  readonly #allowances: Allowances;
  readonly #publisher: KvPublisher | undefined;
  #alarmCheckedAt = Number.NEGATIVE_INFINITY;
  #samplingLoggedAt = Number.NEGATIVE_INFINITY;

  constructor(ports: ObjectPorts) {
    const { configId: id, storage, kv, now, log } = ports;
    const { sql } = storage;
    const entries = new EntryTable(sql, now);
    this.#ports = ports;
    this.#entries = entries;
    this.#allowances = new Allowances(sql, now);
    if (id !== undefined)
      this.#publisher = new KvPublisher({ id, sql, entries, copies: new KvCopies(kv, id), now, log });
  }

  async read(key: string): Promise<Entry | undefined> {
    await this.#restoreLostAlarm();
    return this.#entries.read(key);
  }

  async existing(keys: string[], maxCharacters = 0): Promise<Found[]> {
    await this.#restoreLostAlarm();
    let room = maxCharacters;
    return keys.flatMap((key): Found | Found[] => {
      if (room <= 0) return this.#entries.revisionOf(key) === undefined ? [] : key;
      const entry = this.#entries.read(key);
      room -= entry?.value.length ?? 0;
      return entry ?? [];
    });
  }

  async page(prefix: string, page: PageRequest): Promise<ObjectPage> {
    await this.#restoreLostAlarm();
    return this.#entries.page(prefix, page);
  }

  async commit(writes: Write[]): Promise<string | undefined | null> {
    const holds = ({ key, expect }: Write): boolean =>
      expect === undefined || expect === (this.#entries.revisionOf(key) ?? null);
    if (!writes.every(holds)) return undefined;
    const usedUp = this.#allowances.take(writes);
    if (usedUp !== undefined) {
      this.#logSampling(usedUp);
      return null;
    }

    const revision = this.#ports.storage.transactionSync(() => {
      // Only copies in KV are told apart by their order, and a counter costs a row with each commit.
      const next = this.#publisher ? this.#entries.nextRevision() : crypto.randomUUID();
      for (const write of writes) this.#entries.write(write, next);
      const replicated = writes.map(({ key }) => key).filter(isReplicated);
      if (replicated.length > 0) this.#publisher?.changed(replicated, next);
      return next;
    });
    await this.#wakeForNextTask();
    return revision;
  }

  async fillKv(): Promise<string | undefined> {
    const revision = await this.#publisher?.revision();
    await this.#wakeForNextTask().catch((error: unknown) => this.#logAlarmFailure(error));
    return revision;
  }

  /** The platform runs one alarm at a time, which keeps the writes of each key in order. */
  async alarm(): Promise<void> {
    let pauseMs = 0;
    try {
      this.#entries.removeExpired(SWEEP_ROWS);
      await this.#publisher?.work();
    } catch (error) {
      this.#logAlarmFailure(error);
      pauseMs = FAILED_ALARM_PAUSE_MS;
    }
    await this.#wakeForNextTask(pauseMs);
  }

  /** An object starts only for a call or for its alarm, so this also covers every start. It fails no read. */
  async #restoreLostAlarm(): Promise<void> {
    const now = this.#ports.now();
    if (Math.abs(now - this.#alarmCheckedAt) < ALARM_OVERDUE_MS) return;
    this.#alarmCheckedAt = now;
    await this.#wakeForNextTask().catch((error: unknown) => this.#logAlarmFailure(error));
  }

  /** Goes by what is stored alone, the alarm included: a belief in memory can outlive a write that failed. */
  async #wakeForNextTask(pauseMs = 0): Promise<void> {
    const { storage, now } = this.#ports;
    const alarmAt = (await storage.getAlarm()) ?? Infinity;
    const expiry = (this.#entries.firstExpiry() ?? Infinity) * 1000;
    const sweepAt = Math.ceil(expiry / SWEEP_INTERVAL_MS) * SWEEP_INTERVAL_MS;
    const dueAt = Math.max(Math.min(sweepAt, this.#publisher?.nextDueAt() ?? Infinity), now() + pauseMs);
    const isOverdue = alarmAt < now() - ALARM_OVERDUE_MS;
    if (dueAt < (isOverdue ? Infinity : alarmAt)) await storage.setAlarm(dueAt);
  }

  #logSampling(allowance: string): void {
    const { now, log } = this.#ports;
    if (now() - this.#samplingLoggedAt < SAMPLING_LOG_PAUSE_MS) return;
    this.#samplingLoggedAt = now();
    const detail = "So many of these are coming that only a sample is stored. The log still has every login.";
    log({ event: "writes_sampled", time: isoTime(now()), allowance, detail });
  }

  #logAlarmFailure(error: unknown): void {
    const { now, log } = this.#ports;
    const detail = `The Durable Object's storage failed, so KV may not be kept up to date: ${describeFault(error)}`;
    log({ event: "store_alarm_failed", time: isoTime(now()), detail });
  }
}
