import type { Services } from "../../services.ts";
import { decodeRecord, put } from "../../store/record-io.ts";
import { charactersIn, type Store } from "../../store/store.ts";
import { Outage } from "../../util/errors.ts";
import { isoTime } from "../../util/time.ts";
import { AUDIT, type AuditEntry, auditKey, CHAIN_HEAD, type ChainHead, linked } from "./audit-records.ts";
import { ROOM, type Transaction, transact } from "./transaction.ts";

// Entries that an earlier release wrote have no hash. They get one here, oldest first.

const CATCH_UP_MS = 2000;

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

/** The entries from `firstId` on that one commit takes, oldest first, and the id that they reach to. */
async function readNext(store: Store, firstId: number, count: number): Promise<[AuditEntry[], number]> {
  const lastId = firstId + count - 1;
  // The store lists the newest first, so a page that is cut short would lack the very entries that are needed.
  const page = await store.list(AUDIT, {
    after: auditKey(lastId + 1),
    limit: count,
    maxCharacters: ROOM.characters,
  });
  if (count > 1 && charactersIn(page) >= ROOM.characters)
    return readNext(store, firstId, Math.ceil(count / 2));
  const wanted = page.filter(({ key }) => key <= auditKey(firstId));
  return [wanted.reverse().map((entry) => decodeRecord<AuditEntry>(entry).value), lastId];
}

async function linkSome({ services, counters, chain, writes, logEntries }: Transaction): Promise<ChainState> {
  const entries = counters.audit ?? 0;
  if (chain.id >= entries) return { ...chain, entries };
  const [found, id] = await readNext(services.store, chain.id + 1, Math.min(entries - chain.id, ROOM.writes));
  let { hash } = chain;
  // A gap stays one, and a hash is never replaced: either would hide that someone has been at the trail.
  for (const stored of found) {
    const entry = stored.hash === undefined ? await linked(stored, hash) : stored;
    if (entry !== stored) writes.push(put(auditKey(entry.id), entry));
    hash = entry.hash ?? null;
  }
  writes.push(put(CHAIN_HEAD, { id, hash }));
  logEntries.push({ event: "audit_chained", time: isoTime(services.now()), id, hash });
  return { id, hash, entries };
}
