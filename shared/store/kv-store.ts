import type { Log } from "../log.ts";
import type { Coalesce } from "../util/async.ts";
import { BoundedMap } from "../util/bounded-map.ts";
import { type Clock, isoTime } from "../util/time.ts";
import { KvCopies } from "./kv-copies.ts";
import { CONFIG_OBJECT, isReplicated, isUsuallyAbsent, KV_LAG_MS, objectNameFor } from "./kv-layout.ts";
import { MissCheck } from "./kv-miss-check.ts";
import { callInTime, type Kv, type ObjectCalls } from "./kv-ports.ts";
import {
  charactersIn,
  type Entry,
  type Freshness,
  type PageRequest,
  type Store,
  unexpired,
  type Write,
} from "./store.ts";

const OBJECT_TIMEOUT_MS = 5000;
const KV_FAILURE_LOG_PAUSE_MS = 10_000;

export interface KvStorePorts {
  kv: Kv;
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
  readonly #misses: MissCheck;
  readonly #ownWrites = new BoundedMap<string, OwnWrite>(30_000);
  #kvIsFilled = false;
  #kvFailureLoggedAt = Number.NEGATIVE_INFINITY;

  constructor(ports: KvStorePorts) {
    this.#ports = ports;
    this.#copies = new KvCopies(ports.kv);
    this.#misses = new MissCheck(
      (keys) => this.#call(CONFIG_OBJECT, (object) => object.existing(keys)),
      ports.coalesce,
    );
  }

  get(key: string, freshness: Freshness = "latest"): Promise<Entry | undefined> {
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

  async #fromReplica(key: string): Promise<Entry | undefined> {
    let copy: Entry | undefined;
    try {
      copy = unexpired(await this.#copies.read(key), this.#ports.now());
    } catch (error) {
      this.#logKvFailure(error);
      return (await this.#misses.exists(key)) ? this.#fromObject(key) : undefined;
    }
    const own = this.#ownWrites.get(key);
    if (copy && Number(copy.revision) >= (own?.revision ?? 0)) return copy;
    if (own) return this.#ownWriteFromObject(key, own, copy);
    // For these a miss is an answer like any other copy, and as late.
    if (isUsuallyAbsent(key) && (await this.#trustsMisses())) return undefined;
    return (await this.#misses.exists(key)) ? this.#fromObject(key) : undefined;
  }

  async #ownWriteFromObject(key: string, own: OwnWrite, copy: Entry | undefined): Promise<Entry | undefined> {
    const entry = await this.#fromObject(key);
    // A deletion leaves no revision in KV to wait for, so it is forgotten once KV has had time and agrees.
    const isSettled = entry?.revision === copy?.revision && this.#ports.now() - own.at > KV_LAG_MS;
    if (isSettled && this.#ownWrites.get(key) === own) this.#ownWrites.delete(key);
    return entry;
  }

  /** A namespace that is new, or bound by mistake, lacks every key: that must not undo a withdrawal. */
  async #trustsMisses(): Promise<boolean> {
    if (this.#kvIsFilled) return true;
    try {
      const filledAt = await this.#copies.filledAt();
      if (filledAt === undefined) await this.#call(CONFIG_OBJECT, (object) => object.fillKv());
      // Until then, KV may still serve a miss that it cached before it was filled.
      else this.#kvIsFilled = this.#ports.now() - filledAt > KV_LAG_MS;
    } catch (error) {
      this.#logKvFailure(error);
    }
    return this.#kvIsFilled;
  }

  #remember(writes: Write[], revision: number): void {
    const at = this.#ports.now();
    for (const { key } of writes.filter((write) => isReplicated(write.key))) {
      // The answers to two commits can overtake each other.
      const known = this.#ownWrites.get(key)?.revision ?? 0;
      this.#ownWrites.set(key, { revision: Math.max(known, revision), at });
    }
  }

  #call<Result>(name: string, call: (object: ObjectCalls) => Promise<Result>): Promise<Result> {
    return callInTime(`The Durable Object "${name}"`, OBJECT_TIMEOUT_MS, () =>
      call(this.#ports.objectNamed(name)),
    );
  }

  #logKvFailure(error: unknown): void {
    const now = this.#ports.now();
    if (now - this.#kvFailureLoggedAt < KV_FAILURE_LOG_PAUSE_MS) return;
    this.#kvFailureLoggedAt = now;
    this.#ports.log({ event: "kv_read_failed", time: isoTime(now), detail: (error as Error).message });
  }
}
