import { Outage } from "../errors.ts";
import type { Platform } from "../services.ts";
import type { RecordCache } from "../store/record-cache.ts";
import { readValue } from "../store/records.ts";
import type { Sealer } from "../store/sealer.ts";
import { waitBriefly } from "../util/async.ts";
import { oncePer } from "../util/bounded-map.ts";
import { isoTime } from "../util/time.ts";
import { KeyHealth } from "./key-health.ts";
import {
  dueToRetire,
  KEEP_STEP_MS,
  type LeaseHolder,
  withKept,
  withLease,
  withPublications,
  withRetired,
} from "./key-history.ts";
import { LEASE_MS } from "./key-peers.ts";
import {
  differ,
  editKeyRecords,
  entriesWhere,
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
import { isPublished, KEEP_MS, type ScheduledKey } from "./key-schedule.ts";
import { describeHeldBack, describeUnloaded, hasSuccessor, type KeyStatus, keyStatus } from "./key-status.ts";
import type { DeployedKey, SigningKey } from "./signing-key.ts";
import { StoredPublicKeys } from "./stored-public-keys.ts";

export { PUBLISHED_KEYS, WITHDRAWN_KEYS };

/** A status is worked out again after this long, even if nothing that it follows from has changed. */
const STATUS_LIFETIME_MS = 1000;
/** Verifiers keep working through a store outage of this length. */
const LAST_KNOWN_LIFETIME_MS = 24 * 3600 * 1000;
/** A key that fails now and then, or a store that takes no writes, costs one attempt to report in this time. */
const REPORT_PAUSE_MS = 10_000;
/** Has no dot, so its signature is that of no token. */
const PROBE = "Can this key sign?";

type Ports = Pick<Platform, "deployedKeys" | "publishesKeys" | "store" | "now" | "coalesce" | "log">;

interface Inputs {
  deployed: DeployedKey[];
  records: KeyRecords;
  withdrawn: KeyTimes;
}

export class KeyRing {
  readonly #ports: Ports;
  readonly #cache: RecordCache;
  readonly #publicKeys: StoredPublicKeys;
  readonly #health: KeyHealth;
  #last: { status: KeyStatus; inputs: Inputs } | undefined;
  /** What an edit found or left in the store. It is newer than `cached`, for as long as the cache gives that. */
  #edited: { cached: KeyRecords; records: KeyRecords } | undefined;
  #cached: KeyRecords | undefined;
  #leaseHolder: LeaseHolder | undefined;
  #isFailing = false;
  #reportedAt = Number.NEGATIVE_INFINITY;
  #loggedAboutPeers: string[] = [];

  constructor(ports: Ports, cache: RecordCache, sealer: Sealer) {
    this.#ports = ports;
    this.#cache = cache;
    this.#publicKeys = new StoredPublicKeys(sealer);
    this.#health = new KeyHealth(ports);
  }

  /** The active key, or while that fails, the best other one that verifiers know. */
  async signingKey(): Promise<SigningKey> {
    const status = await this.#status();
    const key = this.#health.rested(status.signers) ?? this.#health.longestRested(status.signers);
    if (key) return this.#readyToSign(key, status);
    const reasons = [...status.unloaded.map(describeUnloaded), ...describeHeldBack(status)].join(" ");
    throw new Outage(
      "signer_unavailable",
      status.conflict ??
        `No key can sign${reasons ? `. ${reasons}` : ": each is withdrawn or retired. Add a new one."}`,
    );
  }

  async publishedKeys(): Promise<SigningKey[]> {
    const refresh = this.#status().then(
      () => {
        this.#isFailing = false;
      },
      (error: unknown) => {
        this.#isFailing = true;
        throw error;
      },
    );
    if (!this.#last || this.#ports.now() - this.#last.status.facts.now >= LAST_KNOWN_LIFETIME_MS)
      await refresh;
    // A store that is known to fail does not get its whole deadline: a verifier's own is no longer.
    else await (this.#isFailing ? waitBriefly(refresh) : refresh.catch(() => undefined));
    const { schedule = [], jwksProblem } = this.#last?.status ?? {};
    // A verifier keeps its copy through an error, but would replace it with a set that lacks a key.
    if (jwksProblem) throw new Outage("signer_unavailable", jwksProblem);
    return schedule.filter(isPublished).map(({ key }) => key);
  }

  /** As this instance sees it, at most a few seconds late. */
  async schedule(): Promise<ScheduledKey[]> {
    return (await this.#status()).schedule;
  }

  /** From the store itself, for admins. */
  async latestStatus(): Promise<KeyStatus> {
    const { deployedKeys, store } = this.#ports;
    await this.#status();
    const [deployed, history = NO_HISTORY, notes = NO_NOTES, withdrawn = NONE_WITHDRAWN] = await Promise.all([
      deployedKeys(),
      readValue(store, PUBLISHED_KEYS),
      readValue(store, KEY_NOTES),
      readValue(store, WITHDRAWN_KEYS),
    ]);
    return this.#statusOf({
      deployed,
      withdrawn,
      records: this.#health.withFailures({ history, notes }, []),
    });
  }

  /**
   * Tells the other instances on the store that this one is running, for `LEASE_MS`, and which keys it has.
   * `check` sees the records that the lease would be written over, and may throw to leave them as they are.
   */
  async holdLease(holder: LeaseHolder, check?: (status: KeyStatus) => void): Promise<void> {
    this.#leaseHolder = holder;
    const inputs = await this.#inputs();
    await this.#edit(async (records) => {
      const status = await this.#statusOf({ ...inputs, records });
      check?.(status);
      return this.#published(status, LEASE_MS);
    });
  }

  async releaseLease(): Promise<void> {
    const ownId = this.#leaseHolder?.id;
    this.#leaseHolder = undefined;
    await this.#edit(({ history, notes }) => ({
      history,
      notes: { ...notes, leases: entriesWhere(notes.leases, (_lease, id) => id !== ownId) },
    }));
  }

  /** A key that signs in place of a newer one must first be sure to stay published for the token's life. */
  async #readyToSign(key: SigningKey, status: KeyStatus): Promise<SigningKey> {
    const { kid } = key;
    const needed = status.facts.now + KEEP_MS;
    const isKept = ({ notes }: KeyRecords): boolean => (notes.keptUntil[kid] ?? 0) >= needed;
    if (hasSuccessor(status, kid) && !isKept(status.facts)) {
      const edit: KeyRecordsEdit = (records) =>
        isKept(records) || records.history.retired.includes(kid)
          ? records
          : withKept(records, [kid], needed + KEEP_STEP_MS);
      if (!isKept(await this.#ports.coalesce(`keep key ${kid}`, () => this.#edit(edit))))
        throw new Outage("signer_unavailable", `The key ${kid} has just retired, and cannot sign.`);
    }
    return this.#watched(key);
  }

  readonly #watched = oncePer(
    (key: SigningKey): SigningKey => ({
      ...key,
      sign: (signingInput) => {
        const others = (this.#last?.status.signers ?? []).filter(({ source }) => source !== key.source);
        return this.#health.sign(key, signingInput, this.#health.rested(others) !== undefined);
      },
      fallback: async () => {
        const status = await this.#status({ isStale: true });
        const next = this.#health.rested(status.signers);
        return next && this.#readyToSign(next, status);
      },
    }),
  );

  async #status({ isStale = false } = {}): Promise<KeyStatus> {
    const inputs = await this.#inputs();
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

    let status = await this.#statusOf(inputs);
    const edited = await this.#record(status, inputs);
    if (edited) {
      inputs.records = edited;
      status = await this.#statusOf(inputs);
    }
    this.#last = { status, inputs };
    this.#logAboutPeers(status);
    return status;
  }

  async #inputs(): Promise<Inputs> {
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

  async #statusOf({ deployed, records, withdrawn }: Inputs): Promise<KeyStatus> {
    const keys = await this.#publicKeys.complete(deployed, records);
    return keyStatus(
      deployed,
      keys,
      { ...records, withdrawn, now: this.#ports.now() },
      this.#leaseHolder?.id,
    );
  }

  /** Brings the store up to date with this instance. A write that is lost only leaves a key waiting, and is made again. */
  async #record(status: KeyStatus, inputs: Inputs): Promise<KeyRecords | undefined> {
    const { publishesKeys, coalesce } = this.#ports;
    const due = publishesKeys && !status.conflict ? dueToRetire(status) : [];
    const hasNews =
      due.length > 0 ||
      (publishesKeys && differ(inputs.records, await this.#published(status))) ||
      this.#hasFailuresToReport(status);
    if (!hasNews) return undefined;

    return coalesce("key history", async () => {
      const isReplaced = due.length > 0 && (await this.#activeKeySigns(status));
      let edited: KeyRecords | undefined;
      const editing = this.#edit(async (stored) => {
        const latest = await this.#statusOf({ ...inputs, records: stored });
        const published = publishesKeys ? await this.#published(latest) : stored;
        const records = this.#health.withFailures(published, latest.unloaded);
        const kids = dueToRetire(latest).filter((kid) => due.includes(kid));
        return isReplaced
          ? withRetired(records, kids)
          : withKept(records, kids, latest.facts.now + KEEP_STEP_MS);
      });
      await waitBriefly(
        editing.then((records) => {
          edited = records;
        }),
      );
      return edited;
    });
  }

  #hasFailuresToReport({ facts, unloaded }: KeyStatus): boolean {
    const { notes } = this.#health.withFailures(facts, unloaded);
    if (Math.abs(facts.now - this.#reportedAt) < REPORT_PAUSE_MS) return false;
    if (!differ(notes.failures, facts.notes.failures)) return false;
    this.#reportedAt = facts.now;
    return true;
  }

  /** Retirement is for good, so it waits for proof that the successor signs, which no login may have given. */
  async #activeKeySigns({ schedule, signers }: KeyStatus): Promise<boolean> {
    const active = schedule.find(({ state }) => state === "active")?.key;
    if (!active) return true;
    const replicas = signers.filter((key) => key.kid === active.kid && !this.#health.isResting(key));
    return Promise.any(replicas.map((key) => this.#health.sign(key, PROBE, true))).then(
      () => true,
      () => false,
    );
  }

  async #published(status: KeyStatus, minimumLeaseMs = 1): Promise<KeyRecords> {
    const keys = status.schedule.map(({ key }) => key);
    const records = withPublications(status, await this.#publicKeys.identitiesOf(keys, status.facts));
    return this.#leaseHolder ? withLease(records, status, this.#leaseHolder, minimumLeaseMs) : records;
  }

  async #edit(edit: KeyRecordsEdit): Promise<KeyRecords> {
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
