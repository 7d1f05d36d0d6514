import { ClassicLevel } from "classic-level";
import { Outage, SettingError } from "../../../shared/errors.ts";
import {
  conditionHolds,
  type Entry,
  isFullPage,
  type PageRequest,
  type Store,
  splitKey,
  unexpired,
  type Write,
} from "../../../shared/store/store.ts";
import type { Clock } from "../../../shared/util/time.ts";

const SWEEP_INTERVAL_MS = 60_000;
const SWEEP_BATCH = 500;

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
  readonly #db: ClassicLevel<string, Entry>;
  readonly #now: Clock;
  readonly #sweeper: NodeJS.Timeout;
  /** The last commit in line for each key. Commits of unrelated keys share their wait for the disk. */
  readonly #queues = new Map<string, Promise<unknown>>();

  private constructor(db: ClassicLevel<string, Entry>, now: Clock) {
    this.#db = db;
    this.#now = now;
    this.#sweeper = setInterval(() => this.sweep().catch(() => undefined), SWEEP_INTERVAL_MS).unref();
  }

  static async open(directory: string, now: Clock = Date.now): Promise<LevelStore> {
    const db = new ClassicLevel<string, Entry>(directory, { valueEncoding: "json" });
    try {
      await db.open();
    } catch (error) {
      const { code, message } = ((error as Error).cause ?? error) as NodeJS.ErrnoException;
      throw new SettingError(
        code === "LEVEL_LOCKED"
          ? `Another process is using ${directory}. Stop it, or pass another --data-dir.`
          : `The store in ${directory} does not open: ${message}`,
      );
    }
    return new LevelStore(db, now);
  }

  async get(key: string): Promise<Entry | undefined> {
    return unexpired(await this.#db.get(levelKey(key)).catch(failed), this.#now());
  }

  async list(prefix: string, page: PageRequest): Promise<Entry[]> {
    const { after } = page;
    const { gte, lt } = levelRange(prefix);
    const entries: Entry[] = [];
    try {
      for await (const entry of this.#db.values(
        after !== undefined && after >= prefix ? { gt: levelKey(after), lt } : { gte, lt },
      )) {
        if (unexpired(entry, this.#now())) entries.push(entry);
        if (isFullPage(entries, page)) break;
      }
    } catch (error) {
      failed(error);
    }
    return entries;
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
      await this.#db.batch(operations, { sync: true }).catch(failed);
      return true;
    });
  }

  /** Frees the space of expired entries, and says how many there were. Only logins and revocations leave such entries. */
  async sweep(): Promise<number> {
    let removed = 0;
    let due: string[] = [];
    for (const prefix of ["login/", "config/revoked"]) {
      for await (const entry of this.#db.values({ gte: prefix, lt: `${prefix}\u{10ffff}` })) {
        if (!unexpired(entry, this.#now()) && due.push(entry.key) === SWEEP_BATCH) {
          removed += await this.#removeExpired(due);
          due = [];
        }
      }
    }
    return removed + (await this.#removeExpired(due));
  }

  async close(): Promise<void> {
    clearInterval(this.#sweeper);
    await Promise.all(this.#queues.values());
    await this.#db.close();
  }

  #removeExpired(keys: string[]): Promise<number> {
    return this.#inTurn(keys, async () => {
      const current = await this.#db.getMany(keys.map(levelKey));
      const expired = keys.filter((_key, index) => !unexpired(current[index], this.#now()));
      await this.#db.batch(expired.map((key) => ({ type: "del", key: levelKey(key) })));
      return expired.length;
    });
  }

  #inTurn<Result>(keys: string[], task: () => Promise<Result>): Promise<Result> {
    const result = Promise.all(keys.map((key) => this.#queues.get(key))).then(task);
    const settled: Promise<unknown> = result
      .catch(() => undefined)
      .then(() => {
        for (const key of keys) if (this.#queues.get(key) === settled) this.#queues.delete(key);
      });
    for (const key of keys) this.#queues.set(key, settled);
    return result;
  }
}

function failed(error: unknown): never {
  throw new Outage(
    "store_unavailable",
    `The embedded store failed (${(error as NodeJS.ErrnoException).code}).`,
  );
}
