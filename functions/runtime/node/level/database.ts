import type { FileHandle } from "node:fs/promises";
import type { ClassicLevel } from "classic-level";
import type { Entry } from "../../../../shared/store/store.ts";
import { Outage, SettingError } from "../../../../shared/util/errors.ts";
import type { Log } from "../../../../shared/util/log.ts";
import { type Clock, isoTime } from "../../../../shared/util/time.ts";
import { inspectStore } from "./inspect.ts";
import { openLevel } from "./open.ts";
import { MARK_KEY, type Mark, openReceipt, updateReceipt } from "./receipt.ts";
import { requireRoomToOpen } from "./room.ts";

type Level = ClassicLevel<string, Entry>;
export type Operation = { type: "put"; key: string; value: Entry } | { type: "del"; key: string };

const REOPEN_PAUSE_MS = 1000;

/**
 * LevelDB, made safe to go on with after a write fails. By itself it would append behind the torn record,
 * and drop all of that when it next opens. So batches go one at a time, and none follows a failed one until
 * the database has been reopened. Reads go on meanwhile. The caller holds `lockStore`.
 */
export class Database {
  readonly #directory: string;
  readonly #receipt: FileHandle;
  readonly #now: Clock;
  readonly #log: Log;
  #level: Level;
  #mark: Mark;
  /** Why nothing may be written, while that is so. */
  #failure: string | undefined;
  #isStopped = false;
  readonly #reads = new Set<Promise<unknown>>();
  /** Writes that come while a batch is on its way share the next one, and its wait for the disk. */
  #gathering: { operations: Operation[]; written: Promise<void> } | undefined;
  #lastBatch: Promise<unknown> = Promise.resolve();
  #recovery: Promise<void> | undefined;
  #reopening: Promise<void> | undefined;
  #nextReopenAt = 0;

  private constructor(
    directory: string,
    level: Level,
    receipt: FileHandle,
    mark: Mark,
    now: Clock,
    log: Log,
  ) {
    this.#directory = directory;
    this.#level = level;
    this.#receipt = receipt;
    this.#mark = mark;
    this.#now = now;
    this.#log = log;
  }

  static async open(directory: string, now: Clock, log: Log): Promise<Database> {
    const level = await openLevel<Entry>(directory);
    let receipt: FileHandle | undefined;
    try {
      const { file, mark } = await openReceipt(directory);
      receipt = file;
      const database = new Database(directory, level, file, mark, now, log);
      await database.#resume();
      return database;
    } catch (error) {
      await Promise.all([level.close(), receipt?.close()]);
      throw error instanceof SettingError
        ? error
        : new SettingError(`The store in ${directory} cannot be written: ${(error as Error).message}`);
    }
  }

  async read<Result>(task: (level: Level) => Promise<Result>): Promise<Result> {
    if (this.#level.status === "closed") await this.requireWritable().catch(() => undefined);
    while (this.#reopening) await this.#reopening.catch(() => undefined);
    const reading = (async () => task(this.#level))();
    this.#reads.add(reading);
    try {
      return await reading;
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      throw new Outage("store_unavailable", `The embedded store failed (${code}).`);
    } finally {
      this.#reads.delete(reading);
    }
  }

  /** Call this before reading what a write depends on: a batch that failed may turn up whole in the reopening. */
  async requireWritable(): Promise<void> {
    if (this.#failure !== undefined && !this.#isStopped) {
      this.#recovery ??= this.#recover().finally(() => {
        this.#recovery = undefined;
      });
      await this.#recovery;
    }
    this.#throwIfFailed();
  }

  write(operations: Operation[]): Promise<void> {
    if (!this.#gathering) {
      const gathered: Operation[] = [];
      const written = this.#lastBatch.then(async () => {
        this.#gathering = undefined;
        this.#throwIfFailed();
        await this.#writeBatch(gathered).catch((error: Error) => this.#fail(error));
        this.#throwIfFailed();
      });
      this.#gathering = { operations: gathered, written };
      this.#lastBatch = written.catch(() => undefined);
    }
    this.#gathering.operations.push(...operations);
    return this.#gathering.written;
  }

  async close(): Promise<void> {
    this.#isStopped = true;
    await Promise.all([this.#lastBatch, this.#recovery]);
    await Promise.all([this.#level.close(), this.#receipt.close()]);
  }

  async #writeBatch(operations: Operation[]): Promise<void> {
    const mark = { store: this.#mark.store, writes: this.#mark.writes + 1 };
    const putMark = { type: "put", key: MARK_KEY, value: mark } as const;
    await this.#level.batch<string, Entry | Mark>([putMark, ...operations], { sync: true });
    this.#mark = mark;
    await updateReceipt(this.#receipt, mark);
    // Logins do not wait for the disk twice. A receipt that a power cut sets back only proves less.
    if (operations.length === 0 || operations.some(({ key }) => !key.startsWith("login/")))
      await this.#receipt.datasync();
  }

  /** Takes up the count where the store has it, and shows that a write works. */
  async #resume(): Promise<void> {
    const { writes = 0 } = (await this.#level.get<string, Mark>(MARK_KEY, {})) ?? {};
    if (writes < this.#mark.writes) throw new Error("It has lost writes that it had acknowledged.");
    this.#mark = { store: this.#mark.store, writes };
    await this.#writeBatch([]);
  }

  async #recover(): Promise<void> {
    if (performance.now() < this.#nextReopenAt) return;
    try {
      // Closing ends reads as well, so it waits until opening is likely to work.
      await requireRoomToOpen(this.#directory);
    } catch {
      return;
    }
    try {
      this.#reopening = this.#reopen();
      await this.#reopening;
      this.#failure = undefined;
      this.#log({ event: "store_writable", time: isoTime(this.#now()) });
    } catch (error) {
      this.#nextReopenAt = performance.now() + REOPEN_PAUSE_MS;
      this.#fail(error as Error);
    } finally {
      this.#reopening = undefined;
    }
  }

  async #reopen(): Promise<void> {
    await Promise.allSettled(this.#reads);
    await this.#level.close();
    const { problem } = await inspectStore(this.#directory);
    if (problem) throw new Error(problem);
    this.#level = await openLevel(this.#directory, { createIfMissing: false });
    await this.#resume();
  }

  #fail({ message }: Error): void {
    if (message !== this.#failure)
      this.#log({ event: "store_unwritable", time: isoTime(this.#now()), detail: message });
    this.#failure = message;
  }

  #throwIfFailed(): void {
    if (this.#failure === undefined) return;
    throw new Outage(
      "store_unavailable",
      "The embedded store cannot write. If its disk is full, make room: writes then resume by themselves.",
    );
  }
}
