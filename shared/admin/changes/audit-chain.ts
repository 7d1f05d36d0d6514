import type { Services } from "../../services.ts";
import { put, readValue } from "../../store/record-io.ts";
import { Outage } from "../../util/errors.ts";
import { isoTime } from "../../util/time.ts";
import { auditKey, CHAIN_HEAD, type ChainHead, linked } from "./audit-records.ts";
import { type Transaction, transact } from "./transaction.ts";

// Entries that an earlier release wrote have no hash. They get one here, oldest first.

const CATCH_UP_MS = 2000;
const MAX_LINKED = 90;

export interface ChainState extends ChainHead {
  /** How many entries have been written. */
  entries: number;
}

/** Works for a moment at most. A long trail takes many calls. */
export async function extendChain(services: Services): Promise<ChainState> {
  const startedAt = performance.now();
  for (;;) {
    const state = await transact(services, linkSome);
    if (state.id >= state.entries || performance.now() - startedAt > CATCH_UP_MS) return state;
  }
}

/** For callers whose own work must go on while the store takes no writes. */
export async function catchUpChain(services: Services): Promise<void> {
  await extendChain(services).catch((error: unknown) => {
    if (!(error instanceof Outage)) throw error;
  });
}

/** A transaction that writes audit entries. If the chain is behind, it first gets a moment to catch up. */
export async function audited<Result>(
  services: Services,
  work: (transaction: Transaction) => Promise<Result>,
): Promise<Result> {
  const done = await transact(services, async (transaction) =>
    transaction.chain.id < (transaction.counters.audit ?? 0)
      ? undefined
      : { result: await work(transaction) },
  );
  if (done) return done.result;
  await catchUpChain(services);
  return transact(services, work);
}

async function linkSome(transaction: Transaction): Promise<ChainState> {
  const { services, counters, writes, logEntries } = transaction;
  const entries = counters.audit ?? 0;
  let head = transaction.chain;
  for (let read = 0; head.id < entries && read < MAX_LINKED && transaction.hasRoomFor([]); read++) {
    const id = head.id + 1;
    const stored = await readValue(services.store, auditKey(id));
    // A gap stays one, and a hash is never replaced: either would hide that someone has been at the trail.
    const entry = stored && stored.hash === undefined ? await linked(stored, head) : stored;
    if (entry && entry !== stored) writes.push(put(auditKey(id), entry));
    head = { id, hash: entry?.hash ?? head.hash };
  }
  if (head !== transaction.chain) {
    writes.push(put(CHAIN_HEAD, head));
    logEntries.push({ event: "audit_chained", time: isoTime(services.now()), ...head });
  }
  return { ...head, entries };
}
