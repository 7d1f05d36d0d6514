import type { Coalesce } from "../../util/async.ts";
import { BoundedMap } from "../../util/bounded-map.ts";
import { sha256 } from "../../util/digest.ts";
import type { Log } from "../../util/log.ts";
import { type Clock, isoTime } from "../../util/time.ts";
import { AllowanceUsedUp } from "../sampled-write.ts";
import {
  charactersIn,
  type Entry,
  type Freshness,
  type PageRequest,
  type Store,
  unexpired,
  type Write,
} from "../store.ts";
import { KvCopies } from "./copies.ts";
import {
  ADMIN_TOKENS,
  CONFIG_OBJECT,
  isReplicated,
  isUsuallyAbsent,
  KV_LAG_MS,
  objectNameFor,
  SETTINGS,
} from "./layout.ts";
import { PacedReads } from "./paced-reads.ts";
import { callInTime, type Kv, type ObjectCalls } from "./ports.ts";
import { KvTrust } from "./trust.ts";

const OBJECT_TIMEOUT_MS = 5000;
/** Short, because a new instance can go by KV's mark without the answer. */
const REVISION_TIMEOUT_MS = 2000;
const MAX_FOUND_CHARACTERS = 4 * 1024 * 1024;
const KV_FAILURE_LOG_PAUSE_MS = 10_000;

export interface KvStorePorts {
  kv: Kv;
  /** The id of the configuration object, which takes no call to work out. */
  configId: string;
  /** Its hash is looked up with each use, and is normally absent. Whoever sends it is no stranger. */
  bootstrapToken?: string | undefined;
  /** Called for each use: on Workers, a stub belongs to one request, and stays broken after an error. */
  objectNamed(name: string): ObjectCalls;
  now: Clock;
  coalesce: Coalesce;
  log: Log;
}

/** A key that this instance wrote. Copies with a lower revision are from before that. */
interface OwnWrite {
  revision: number;
  at: number;
}

/** The store on Workers. Durable Objects hold the entries, and KV holds copies of those that logins read. */
export class KvStore implements Store {
  readonly #ports: KvStorePorts;
  readonly #copies: KvCopies;
  readonly #trust: KvTrust;
  readonly #paced: PacedReads;
  /** Admin tokens that were found. Whoever sends one is no stranger, and does not wait behind strangers. */
  readonly #knownTokens = new BoundedMap<string, true>(1000);
  readonly #ownWrites = new BoundedMap<string, OwnWrite>(30_000);
  #kvFailureLoggedAt = Number.NEGATIVE_INFINITY;

  constructor(ports: KvStorePorts) {
    this.#ports = ports;
    this.#copies = new KvCopies(ports.kv, ports.configId);
    this.#trust = new KvTrust({
      ...ports,
      copies: this.#copies,
      askRevision: () => this.#call(CONFIG_OBJECT, (object) => object.fillKv(), REVISION_TIMEOUT_MS),
      onKvFailure: (error) => this.#logKvFailure(error),
    });
    this.#paced = new PacedReads({
      ...ports,
      find: (keys) => this.#call(CONFIG_OBJECT, (object) => object.existing(keys, MAX_FOUND_CHARACTERS)),
    });
  }

  get(key: string, freshness: Freshness = "latest"): Promise<Entry | undefined> {
    if (key.startsWith(ADMIN_TOKENS)) return this.#adminToken(key);
    if (freshness === "replica" && key.startsWith(SETTINGS)) return this.#fromObjectInTurn(key);
    return freshness === "replica" && isReplicated(key) ? this.#fromReplica(key) : this.#fromObject(key);
  }

  async list(prefix: string, { after, limit, maxCharacters }: PageRequest): Promise<Entry[]> {
    const name = await objectNameFor(prefix);
    const entries: Entry[] = [];
    for (;;) {
      const rest = {
        after: entries.at(-1)?.key ?? after,
        limit: limit - entries.length,
        maxCharacters: maxCharacters && maxCharacters - charactersIn(entries),
      };
      const page = await this.#call(name, (object) => object.page(prefix, rest));
      entries.push(...page.entries);
      if (!page.isCut) return entries;
    }
  }

  async commit(writes: Write[]): Promise<boolean> {
    const [name, another] = new Set(await Promise.all(writes.map(({ key }) => objectNameFor(key))));
    if (name === undefined) return true;
    if (another !== undefined) throw new TypeError("A commit must stay under config/, or in one folder.");
    try {
      const revision = await this.#call(name, (object) => object.commit(writes));
      if (revision === null) throw new AllowanceUsedUp();
      if (revision !== undefined) this.#remember(writes, Number(revision));
      return revision !== undefined;
    } catch (error) {
      // It may have landed, with a revision that we never heard.
      this.#remember(writes, Number.POSITIVE_INFINITY);
      throw error;
    }
  }

  async #fromObject(key: string): Promise<Entry | undefined> {
    return this.#call(await objectNameFor(key), (object) => object.read(key));
  }

  async #fromObjectInTurn(key: string): Promise<Entry | undefined> {
    const found = await this.#paced.find(key);
    return typeof found === "string" ? this.#fromObject(key) : found;
  }

  async #adminToken(key: string): Promise<Entry | undefined> {
    const { bootstrapToken } = this.#ports;
    if (bootstrapToken && key === ADMIN_TOKENS + (await sha256(bootstrapToken))) return this.#fromObject(key);
    const entry = await (this.#knownTokens.has(key) ? this.#fromObject(key) : this.#fromObjectInTurn(key));
    if (entry) this.#knownTokens.set(key, true);
    else this.#knownTokens.delete(key);
    return entry;
  }

  async #fromReplica(key: string): Promise<Entry | undefined> {
    if (!(await this.#trust.holds())) return this.#fromObjectInTurn(key);
    let copy: Entry | undefined;
    try {
      copy = unexpired(await this.#copies.read(key), this.#ports.now());
    } catch (error) {
      this.#logKvFailure(error);
      return this.#fromObjectInTurn(key);
    }
    const own = this.#ownWrites.get(key);
    if (copy && Number(copy.revision) >= (own?.revision ?? 0)) return copy;
    if (own) return this.#ownWriteFromObject(key, own, copy);
    // For these a miss is an answer like any other copy, and as late. Any other key may just have been created.
    return isUsuallyAbsent(key) ? undefined : this.#fromObjectInTurn(key);
  }

  async #ownWriteFromObject(key: string, own: OwnWrite, copy: Entry | undefined): Promise<Entry | undefined> {
    const entry = await this.#fromObjectInTurn(key);
    // A deletion leaves no revision in KV to wait for, so it is forgotten once KV has had time and agrees.
    const isSettled = entry?.revision === copy?.revision && this.#ports.now() - own.at > KV_LAG_MS;
    if (isSettled && this.#ownWrites.get(key) === own) this.#ownWrites.delete(key);
    return entry;
  }

  #remember(writes: Write[], revision: number): void {
    const at = this.#ports.now();
    for (const { key } of writes.filter((write) => isReplicated(write.key))) {
      // The answers to two commits can overtake each other.
      const known = this.#ownWrites.get(key)?.revision ?? 0;
      this.#ownWrites.set(key, { revision: Math.max(known, revision), at });
    }
  }

  #call<Result>(
    name: string,
    call: (object: ObjectCalls) => Promise<Result>,
    timeoutMs = OBJECT_TIMEOUT_MS,
  ): Promise<Result> {
    return callInTime(`The Durable Object "${name}"`, timeoutMs, () => call(this.#ports.objectNamed(name)));
  }

  #logKvFailure(error: unknown): void {
    const now = this.#ports.now();
    if (now - this.#kvFailureLoggedAt < KV_FAILURE_LOG_PAUSE_MS) return;
    this.#kvFailureLoggedAt = now;
    this.#ports.log({ event: "kv_read_failed", time: isoTime(now), detail: (error as Error).message });
  }
}
