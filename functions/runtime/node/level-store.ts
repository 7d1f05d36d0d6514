import {
  conditionHolds,
  type Entry,
  PageBuilder,
  type PageRequest,
  type Store,
  splitKey,
  unexpired,
  type Write,
} from "../../../shared/store/store.ts";
import type { Log } from "../../../shared/util/log.ts";
import type { Clock } from "../../../shared/util/time.ts";
import { Database } from "./level/database.ts";

const SWEEP_INTERVAL_MS = 60_000;
const SWEEP_BATCH = 500;
/** Each read is a trip to another thread. */
const READ_AHEAD_BYTES = 256 * 1024;

/** Sorts a folder's entries together, ahead of its subfolders. */
function levelKey(key: string): string {
  const { folder, name } = splitKey(key);
  return `${folder}\0${name}`;
}

function levelRange(prefix: string): { gte: string; lt: string } {
  return { gte: levelKey(prefix), lt: `${levelKey(prefix)}\u{10ffff}` };
}

/** The embedded store. One process holds it at a time, so conditions need only a queue. */
export class LevelStore implements Store {
  readonly #db: Database;
  readonly #now: Clock;
  readonly #sweeper: NodeJS.Timeout;
  /** The last commit in line for each key. Commits of unrelated keys share their wait for the disk. */
  readonly #queues = new Map<string, Promise<unknown>>();

  private constructor(db: Database, now: Clock) {
    this.#db = db;
    this.#now = now;
    this.#sweeper = setInterval(() => this.sweep().catch(() => undefined), SWEEP_INTERVAL_MS).unref();
  }

  /** It trusts the files: `openDataDir` checks them first. */
  static async open(
    directory: string,
    now: Clock = Date.now,
    log: Log = () => undefined,
  ): Promise<LevelStore> {
    return new LevelStore(await Database.open(directory, now, log), now);
  }

  async get(key: string): Promise<Entry | undefined> {
    return unexpired(await this.#db.read((level) => level.get(levelKey(key))), this.#now());
  }

  list(prefix: string, page: PageRequest): Promise<Entry[]> {
    const { after } = page;
    const { gte, lt } = levelRange(prefix);
    return this.#db.read(async (level) => {
      const found = new PageBuilder(page);
      const range = after !== undefined && after >= prefix ? { gt: levelKey(after), lt } : { gte, lt };
      const iterator = level.values({ ...range, highWaterMarkBytes: READ_AHEAD_BYTES });
      try {
        while (!found.isFull) {
          const some = await iterator.nextv(Math.max(page.limit - found.entries.length, 16));
          if (some.length === 0) break;
          const now = this.#now();
          for (const entry of some) found.add(unexpired(entry, now));
        }
      } finally {
        await iterator.close();
      }
      return found.entries;
    });
  }

  commit(writes: Write[]): Promise<boolean> {
    const keys = writes.map(({ key }) => key);
    return this.#inTurn(keys, async () => {
      for (const write of writes) {
        if (write.expect !== undefined && !conditionHolds(write, await this.get(write.key))) return false;
      }
      const revision = crypto.randomUUID();
      const operations = writes.map(({ key, value, expiresAt }) =>
        value === null
          ? ({ type: "del", key: levelKey(key) } as const)
          : ({ type: "put", key: levelKey(key), value: { key, value, revision, expiresAt } } as const),
      );
      await this.#db.write(operations);
      return true;
    });
  }

  /** Frees the space of expired entries, and says how many there were. Only logins, revocations and blocks leave such entries. */
  async sweep(): Promise<number> {
    let removed = 0;
    for (const prefix of ["login/", "config/revoked", "config/block"]) {
      // In pages, because a reopening waits for every read.
      for (let gt: string | undefined = prefix; gt !== undefined; ) {
        const range = { gt, lt: `${prefix}\u{10ffff}`, limit: SWEEP_BATCH };
        const page: Entry[] = await this.#db.read((level) => level.values(range).all());
        const due = page.filter((entry) => !unexpired(entry, this.#now())).map(({ key }) => key);
        if (due.length > 0) removed += await this.#removeExpired(due);
        const last = page.at(-1);
        gt = last && levelKey(last.key);
      }
    }
    return removed;
  }

  async close(): Promise<void> {
    clearInterval(this.#sweeper);
    await Promise.all(this.#queues.values());
    await this.#db.close();
  }

  #removeExpired(keys: string[]): Promise<number> {
    return this.#inTurn(keys, async () => {
      const current = await this.#db.read((level) => level.getMany(keys.map(levelKey)));
      const expired = keys.filter((_key, index) => !unexpired(current[index], this.#now()));
      await this.#db.write(expired.map((key) => ({ type: "del", key: levelKey(key) })));
      return expired.length;
    });
  }

  #inTurn<Result>(keys: string[], task: () => Promise<Result>): Promise<Result> {
    const result = Promise.all(keys.map((key) => this.#queues.get(key)))
      .then(() => this.#db.requireWritable())
      .then(task);
    const settled: Promise<unknown> = result
      .catch(() => undefined)
      .then(() => {
        for (const key of keys) if (this.#queues.get(key) === settled) this.#queues.delete(key);
      });
    for (const key of keys) this.#queues.set(key, settled);
    return result;
  }
}
