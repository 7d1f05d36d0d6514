import type { Platform } from "../model/platform.ts";
import type { DeployedKey } from "../model/signing-key.ts";
import type { RecordCache } from "../store/record-cache.ts";
import { readValue } from "../store/record-io.ts";
import type { Sealer } from "../store/sealer.ts";
import { waitBriefly } from "../util/async.ts";
import { Outage } from "../util/errors.ts";
import { isSameJson } from "../util/json.ts";
import { isoTime } from "../util/time.ts";
import type { KeyHealth } from "./key-health.ts";
import { KEEP_STEP_MS, withKept } from "./key-history.ts";
import {
  editKeyRecords,
  KEY_NOTES,
  type KeyRecords,
  type KeyRecordsEdit,
  type KeyTimes,
  NO_HISTORY,
  NO_NOTES,
  NONE_WITHDRAWN,
  PUBLISHED_KEYS,
  WITHDRAWN_KEYS,
} from "./key-records.ts";
import { KEEP_MS } from "./key-schedule.ts";
import { describeHeldBack, type KeyStatus, keyStatus } from "./key-status.ts";
import { StoredPublicKeys } from "./stored-public-keys.ts";

/** A status is worked out again after this long, even if nothing that it follows from has changed. */
const STATUS_LIFETIME_MS = 1000;
/** A store that takes no writes, or a key that fails now and then, costs one attempt to write in this time. */
const WRITE_PAUSE_MS = 5000;

export type LedgerPorts = Pick<Platform, "deployedKeys" | "store" | "now" | "coalesce" | "log">;

export interface LedgerParts {
  ledger: KeyLedger;
  health: KeyHealth;
  publicKeys: StoredPublicKeys;
  sealer: Sealer;
}

/** See key-publisher.ts. A runtime hands it in, so that a function which only signs does not hold it. */
export interface Publisher {
  readonly leaseId: string | undefined;
  hasNews(status: KeyStatus, records: KeyRecords): Promise<boolean>;
  /** Gives what the records should be, by their latest status. */
  prepareEdit(status: KeyStatus): Promise<(latest: KeyStatus) => Promise<KeyRecords>>;
}

export type PublisherClass = new (parts: LedgerParts) => Publisher;

interface Inputs {
  deployed: DeployedKey[];
  records: KeyRecords;
  withdrawn: KeyTimes;
}

/** Works out the keys' status from the deployment and the store, and keeps the store up to date with it. */
export class KeyLedger {
  readonly publisher: Publisher | undefined;
  readonly #ports: LedgerPorts;
  readonly #cache: RecordCache;
  readonly #publicKeys: StoredPublicKeys;
  readonly #health: KeyHealth;
  #last: { status: KeyStatus; inputs: Inputs } | undefined;
  #hasStarted = false;
  #cached: KeyRecords | undefined;
  /** What an edit found or left in the store. It is newer than `cached`, for as long as the cache gives that. */
  #edited: { cached: KeyRecords; records: KeyRecords } | undefined;
  #writeFailedAt = Number.NEGATIVE_INFINITY;
  #reportedAt = Number.NEGATIVE_INFINITY;
  #loggedAboutPeers: string[] = [];

  constructor(
    ports: LedgerPorts,
    cache: RecordCache,
    sealer: Sealer,
    health: KeyHealth,
    Publisher?: PublisherClass,
  ) {
    this.#ports = ports;
    this.#cache = cache;
    this.#publicKeys = new StoredPublicKeys(sealer);
    this.#health = health;
    this.publisher =
      Publisher && new Publisher({ ledger: this, health, publicKeys: this.#publicKeys, sealer });
  }

  get lastStatus(): KeyStatus | undefined {
    return this.#last?.status;
  }

  /** On a new instance, starts to load what the first status needs. It writes nothing, and never rejects. */
  preload(): Promise<unknown> | undefined {
    return this.#hasStarted ? undefined : this.inputs().catch(() => undefined);
  }

  /** As this instance sees it, at most a few seconds late. */
  async status({ isStale = false } = {}): Promise<KeyStatus> {
    const inputs = await this.inputs();
    const last = this.#last;
    if (
      last &&
      !isStale &&
      Math.abs(this.#ports.now() - last.status.facts.now) < STATUS_LIFETIME_MS &&
      inputs.deployed === last.inputs.deployed &&
      inputs.records === last.inputs.records &&
      inputs.withdrawn === last.inputs.withdrawn
    )
      return last.status;

    let status = await this.statusOf(inputs);
    const edited = await this.#record(status, inputs);
    if (edited) {
      inputs.records = edited;
      status = await this.statusOf(inputs);
    }
    this.#last = { status, inputs };
    this.#logAboutPeers(status);
    return status;
  }

  /** From the store itself, for admins. */
  async latestStatus(): Promise<KeyStatus> {
    const { deployedKeys, store } = this.#ports;
    await this.status();
    const [deployed, history = NO_HISTORY, notes = NO_NOTES, withdrawn = NONE_WITHDRAWN] = await Promise.all([
      deployedKeys(),
      readValue(store, PUBLISHED_KEYS),
      readValue(store, KEY_NOTES),
      readValue(store, WITHDRAWN_KEYS),
    ]);
    return this.statusOf({
      deployed,
      withdrawn,
      records: this.#health.withFailures({ history, notes }, []),
    });
  }

  /** Makes sure that a key stays published for the life of any token that it signs now. */
  async keep(kid: string, { facts }: KeyStatus): Promise<void> {
    const needed = facts.now + KEEP_MS;
    const keptUntil = ({ notes }: KeyRecords): number => notes.keptUntil[kid] ?? 0;
    if (keptUntil(facts) >= needed) return;
    // With half a step to spare, for the logins that join this edit while it runs.
    const edit: KeyRecordsEdit = (records) =>
      keptUntil(records) >= needed + KEEP_STEP_MS / 2 || records.history.retired.includes(kid)
        ? records
        : withKept(records, [kid], needed + KEEP_STEP_MS);
    if (keptUntil(await this.#ports.coalesce(`keep key ${kid}`, () => this.edit(edit))) < needed)
      throw new Outage("signer_unavailable", `The key ${kid} has just retired, and cannot sign.`);
  }

  async inputs(): Promise<Inputs> {
    this.#hasStarted = true;
    const [deployed, history = NO_HISTORY, notes = NO_NOTES, withdrawn = NONE_WITHDRAWN] = await Promise.all([
      this.#ports.deployedKeys(),
      this.#cache.getUsuallyAbsent(PUBLISHED_KEYS),
      this.#cache.getUsuallyAbsent(KEY_NOTES),
      this.#cache.getUsuallyAbsent(WITHDRAWN_KEYS),
    ]);
    if (history !== this.#cached?.history || notes !== this.#cached.notes) this.#cached = { history, notes };
    const records = this.#edited?.cached === this.#cached ? this.#edited.records : this.#cached;
    return { deployed, records, withdrawn };
  }

  async statusOf({ deployed, records, withdrawn }: Inputs): Promise<KeyStatus> {
    const keys = await this.#publicKeys.complete(deployed, records);
    return keyStatus(
      deployed,
      keys,
      { ...records, withdrawn, now: this.#ports.now() },
      this.publisher?.leaseId,
    );
  }

  /** Brings the store up to date with this instance. A write that is lost only leaves a key waiting, and is made again. */
  async #record(status: KeyStatus, inputs: Inputs): Promise<KeyRecords | undefined> {
    if (Math.abs(status.facts.now - this.#writeFailedAt) < WRITE_PAUSE_MS) return undefined;
    if (!((await this.publisher?.hasNews(status, inputs.records)) || this.#hasFailuresToReport(status)))
      return undefined;

    return this.#ports.coalesce("key history", async () => {
      const publish = await this.publisher?.prepareEdit(status);
      let edited: KeyRecords | undefined;
      const editing = this.edit(async (stored) => {
        const latest = await this.statusOf({ ...inputs, records: stored });
        return this.#health.withFailures(publish ? await publish(latest) : stored, latest.unloaded);
      });
      await waitBriefly(
        editing.then((records) => {
          edited = records;
        }),
      );
      if (!edited) this.#writeFailedAt = this.#ports.now();
      return edited;
    });
  }

  #hasFailuresToReport({ facts, unloaded }: KeyStatus): boolean {
    const { notes } = this.#health.withFailures(facts, unloaded);
    if (Math.abs(facts.now - this.#reportedAt) < WRITE_PAUSE_MS) return false;
    if (isSameJson(notes.failures, facts.notes.failures)) return false;
    this.#reportedAt = facts.now;
    return true;
  }

  async edit(edit: KeyRecordsEdit): Promise<KeyRecords> {
    const cached = this.#cached;
    const records = await editKeyRecords(this.#ports.store, edit);
    if (cached) this.#edited = { cached, records };
    return records;
  }

  #logAboutPeers(status: KeyStatus): void {
    const details = status.conflict ? [status.conflict] : describeHeldBack(status);
    for (const detail of details.filter((each) => !this.#loggedAboutPeers.includes(each)))
      this.#ports.log({ event: "signing_keys_differ", time: isoTime(status.facts.now), detail });
    this.#loggedAboutPeers = details;
  }
}
