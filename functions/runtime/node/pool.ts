import { Turns } from "./turns.ts";

const KIB = 1024;
/** What a request counts as, at least. So a pool's bytes bound the number of its requests too. */
const LEAST_BYTES = 8 * KIB;
const WORK_BYTES = 32 * KIB * KIB;
/** A lane has room for this much even in a full pool. Lanes are named after records, routes or a node's pods, so they are few. */
const ASSURED_BYTES = 16 * LEAST_BYTES;
const TRANSFER_BYTES = 64 * KIB * KIB;
const TURNS_OF_A_LANE = 16;

export interface Lane {
  readonly name: string;
  readonly turns: Turns;
  bytes: number;
}

/** A body that is still coming, or a reply that is not yet taken. */
export interface Transfer {
  drop(): void;
}

export function countedBytes(bytes: number): number {
  return Math.max(bytes, LEAST_BYTES);
}

/** The room for one kind of caller: for requests that are being worked on, and for those that wait for their client. */
export class Pool {
  readonly #lanes = new Map<string, Lane>();
  #workBytes = 0;
  /** Oldest first. */
  readonly #transfers = new Map<Transfer, number>();
  #transferBytes = 0;
  readonly #turnsOfALane: number;
  readonly #maxWorkBytes: number;

  constructor(turnsOfALane = TURNS_OF_A_LANE, maxWorkBytes = WORK_BYTES) {
    this.#turnsOfALane = turnsOfALane;
    this.#maxWorkBytes = maxWorkBytes;
  }

  /** A lane may hold as much as is still free: half of the pool for one, a third each for two. */
  enter(name: string, bytes: number): Lane | undefined {
    const lane = this.#lanes.get(name) ?? { name, turns: new Turns(this.#turnsOfALane), bytes: 0 };
    if (lane.bytes >= Math.max(ASSURED_BYTES, this.#maxWorkBytes - this.#workBytes)) return undefined;
    this.#lanes.set(name, lane);
    lane.bytes += bytes;
    this.#workBytes += bytes;
    return lane;
  }

  leave(lane: Lane, bytes: number): void {
    lane.bytes -= bytes;
    this.#workBytes -= bytes;
    if (lane.bytes === 0) this.#lanes.delete(lane.name);
  }

  /** Makes room by dropping the oldest. To refuse the newest would let slow clients shut out quick ones. */
  noteTransfer(transfer: Transfer, bytes: number): void {
    this.#transferBytes += countedBytes(bytes) - (this.#transfers.get(transfer) ?? 0);
    this.#transfers.set(transfer, countedBytes(bytes));
    for (const [oldest] of this.#transfers) {
      if (this.#transferBytes <= TRANSFER_BYTES) return;
      this.endTransfer(oldest);
      oldest.drop();
    }
  }

  endTransfer(transfer: Transfer): void {
    this.#transferBytes -= this.#transfers.get(transfer) ?? 0;
    this.#transfers.delete(transfer);
  }
}
