import type { Services } from "../../services.ts";
import { type Key, put, read, readValue } from "../../store/record-io.ts";
import type { Write } from "../../store/store.ts";
import { backOff } from "../../util/async.ts";
import { Outage, RequestError } from "../../util/errors.ts";
import type { LogEntry } from "../../util/log.ts";
import { CHAIN_HEAD, type ChainHead, EMPTY_CHAIN } from "./audit-records.ts";

/** Every change of configuration rewrites this record, on the condition that nobody else did. */
export interface Head {
  /** The last number that was handed out, for each kind of record and for the audit trail. */
  counters: Record<string, number>;
}

export const HEAD_KEY: Key<Head> = "config/head/head";

const CONTENTION_DEADLINE_MS = 20_000;

/** A commit takes 100 writes, and on DynamoDB 4 MB. The rest is for the head, an approval and audit entries. */
export const ROOM = { writes: 92, characters: 512 * 1024 };

/** Collects one atomic change. What it reads from the store cannot have changed by the time it commits. */
export class Transaction {
  readonly services: Services;
  readonly counters: Head["counters"];
  readonly writes: Write[] = [];
  /** Logged once the change is committed. */
  readonly logEntries: LogEntry[] = [];
  chain: ChainHead;

  constructor(services: Services, head: Head | undefined, chain: ChainHead = EMPTY_CHAIN) {
    this.services = services;
    this.counters = { ...head?.counters };
    this.chain = chain;
  }

  /** For work that is spread over several commits. */
  hasRoomFor(more: Write[]): boolean {
    const all = lastOfEachKey([...this.writes, ...more]);
    const characters = all.reduce((sum, { value }) => sum + (value?.length ?? 0), 0);
    return all.length <= ROOM.writes && characters <= ROOM.characters;
  }

  next(counter: string): number {
    this.counters[counter] = (this.counters[counter] ?? 0) + 1;
    return this.counters[counter];
  }
}

function lastOfEachKey(writes: Write[]): Write[] {
  return [...new Map(writes.map((write) => [write.key, write])).values()];
}

/**
 * Runs `work` and commits what it wrote, again from the start if another change came between.
 * Changes are rare, so they take turns: no rule that spans several records can then be raced.
 */
export async function transact<Result>(
  services: Services,
  work: (transaction: Transaction) => Promise<Result>,
): Promise<Result> {
  const startedAt = performance.now();
  for (let losses = 0; performance.now() - startedAt < CONTENTION_DEADLINE_MS; ) {
    let own: ReturnType<typeof tryOnce<Result>> | undefined;
    const attempt = async (): Promise<void> => {
      own = tryOnce(services, work);
      await own.catch(() => undefined);
    };
    // An instance retries one change at a time, since only one could win. A first attempt waits for nobody.
    await (losses === 0 ? attempt() : services.coalesce("retried change", attempt));
    if (!own) continue;
    const done = await own;
    if (done) return done.result;
    await backOff(losses++, 15, 1000);
  }
  throw new Outage("store_unavailable", "Too many changes at once. This one was not made.");
}

async function tryOnce<Result>(
  services: Services,
  work: (transaction: Transaction) => Promise<Result>,
): Promise<{ result: Result } | undefined> {
  const { store, records, log } = services;
  const head = await read(store, HEAD_KEY);
  const transaction = new Transaction(services, head?.value, await readValue(store, CHAIN_HEAD));
  let result: Result;
  try {
    result = await work(transaction);
  } catch (error) {
    // A conflict may be the work of a change that came between two of our reads.
    const isConflict = error instanceof RequestError && error.status === 409;
    if (isConflict && (await store.get(HEAD_KEY))?.revision !== head?.revision) return undefined;
    throw error;
  }
  if (transaction.writes.length === 0) return { result };

  const newHead = put(HEAD_KEY, { counters: transaction.counters }, { expect: head?.revision ?? null });
  // Also when the commit throws: it may have landed.
  if (
    !(await store.commit([newHead, ...lastOfEachKey(transaction.writes)]).finally(() => records.invalidate()))
  )
    return undefined;
  for (const entry of transaction.logEntries) log(entry);
  return { result };
}
