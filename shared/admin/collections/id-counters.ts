import { toSeconds } from "../../util/time.ts";
import type { Transaction } from "../changes/transaction.ts";

// A chosen id above this does not move the counter, which could otherwise be run to its end.
const LARGEST_COUNTED_ID = 2 ** 31;
const LEAST_GAP = 1_000_000;
const CLOCK_START_MS = Date.UTC(2026, 0);
/** A method's id starts every `sub`, and a connection's ends its default audience. */
const KINDS_IN_TOKENS = ["method", "app_connection"];

function raise({ counters }: Transaction, kind: string, lastId: number): void {
  counters[kind] = Math.max(counters[kind] ?? 0, lastId);
}

/** Ids that the service chooses from now on are higher. */
export function countId(transaction: Transaction, kind: string, id: number): void {
  if (id <= LARGEST_COUNTED_ID) raise(transaction, kind, id);
}

/**
 * For a record from another store, which may have given out more ids since. New ids here start far past
 * this one. The gap grows with the clock, so that two stores made from one backup do not give out the same ids.
 */
export function countPastForeignId(transaction: Transaction, kind: string, id: number): void {
  const gap = Math.max(LEAST_GAP, toSeconds(transaction.services.now() - CLOCK_START_MS));
  for (const counted of [kind, ...KINDS_IN_TOKENS]) raise(transaction, counted, gap);
  if (id <= LARGEST_COUNTED_ID) raise(transaction, kind, id + gap);
}
