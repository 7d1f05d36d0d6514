import type { IncomingMessage, ServerResponse } from "node:http";
import { sleep } from "../../../shared/util/async.ts";
import { Overloaded, type Place, type PoolName } from "../../../shared/util/place.ts";
import { BoundedBytes } from "../../../shared/util/stream.ts";
import { nextTurn } from "./next-turn.ts";
import { countedBytes, type Lane, Pool } from "./pool.ts";
import type { NoteShed } from "./shed-log.ts";
import { Turns } from "./turns.ts";

const CHECKS_AT_ONCE = 64;
/** Larger than any login. */
const LARGE_BODY_BYTES = 64 * 1024;
/** Behind a large body, other requests get a millisecond for each of these. */
const BYTES_PER_PAUSE_MS = 32 * 1024;
/** A body can come in chunks of one byte, and Node would hand over 300,000 of them without a break. */
const CHUNKS_PER_TURN = 4096;
const UNREAD_REPLY_MS = 30_000;

/** What the requests of one server share. */
export interface Capacity {
  pools: Record<PoolName, Pool>;
  checks: Turns;
  largeBodies: Turns;
  noteShed: NoteShed;
}

export function createCapacity(noteShed: NoteShed): Capacity {
  return {
    pools: { strangers: new Pool(), logins: new Pool(), readers: new Pool(), admins: new Pool() },
    checks: new Turns(CHECKS_AT_ONCE),
    largeBodies: new Turns(1),
    noteShed,
  };
}

/** A request takes no place until it has its body or a known caller, so the public documents always answer. */
export class RequestPlace implements Place {
  readonly #capacity: Capacity;
  readonly #incoming: IncomingMessage;
  readonly #outgoing: ServerResponse;
  #pool: PoolName = "strangers";
  #lane: Lane | undefined;
  #bytes = countedBytes(0);
  #runningWork = 0;

  constructor(capacity: Capacity, incoming: IncomingMessage, outgoing: ServerResponse) {
    this.#capacity = capacity;
    this.#incoming = incoming;
    this.#outgoing = outgoing;
  }

  enter(pool: PoolName, lane: string): void {
    this.#leave();
    this.#pool = pool;
    this.#lane = this.#capacity.pools[pool].enter(lane, this.#bytes);
    if (this.#lane) return;
    this.#capacity.noteShed(`${pool}_full`, lane);
    throw new Overloaded();
  }

  checkInTurn<Result>(check: () => Promise<Result>): Promise<Result> {
    this.#leave();
    return this.#wait(this.#capacity.checks, check);
  }

  inTurn<Result>(work: () => Promise<Result>): Promise<Result> {
    return this.#lane ? this.#wait(this.#lane.turns, work) : work();
  }

  async keepFor<Result>(work: Promise<Result>): Promise<Result> {
    this.#runningWork++;
    try {
      return await work;
    } finally {
      if (--this.#runningWork === 0) this.#leave();
    }
  }

  /** Undefined when the body is longer than `maxBytes`. */
  async readBody(maxBytes: number): Promise<Uint8Array | undefined> {
    const body = await this.#receive(maxBytes);
    if (!body) return undefined;
    const isLarge = body.length > LARGE_BODY_BYTES;
    const isStranger = this.#pool === "strangers";
    const lane =
      this.#lane?.name ?? (isLarge ? "large bodies" : `routes that take up to ${maxBytes / 1024} KiB`);
    this.#leave();
    this.#bytes = countedBytes(body.length);
    this.enter(this.#pool, lane);
    if (isLarge && isStranger) await this.#spaceOut(body.length);
    return body;
  }

  /** A reply that the client does not take stays in memory. */
  watchReply(): void {
    const { pools, noteShed } = this.#capacity;
    const outgoing = this.#outgoing;
    if (outgoing.destroyed || outgoing.writableLength === 0) return;
    const drop = (): void => {
      noteShed("unread_reply");
      outgoing.destroy();
    };
    const transfer = { drop };
    const pool = pools[this.#pool];
    outgoing.setTimeout(UNREAD_REPLY_MS, drop).once("close", () => pool.endTransfer(transfer));
    pool.noteTransfer(transfer, outgoing.writableLength);
  }

  #leave(): void {
    if (this.#lane) this.#capacity.pools[this.#pool].leave(this.#lane, this.#bytes);
    this.#lane = undefined;
  }

  /** A reply closes when the client hangs up, and when a deadline has answered for it. */
  #whenClosed(act: () => void): void {
    if (this.#outgoing.destroyed) act();
    else this.#outgoing.once("close", act);
  }

  #wait<Result>(turns: Turns, work: () => Promise<Result>): Promise<Result> {
    return turns.run(work, (giveUp) => this.#whenClosed(() => giveUp(new Overloaded())));
  }

  /** Large bodies that arrive together would otherwise be parsed back to back. */
  #spaceOut(bytes: number): Promise<void> {
    return new Promise((goOn, reject) => {
      this.#wait(this.#capacity.largeBodies, async () => {
        goOn();
        await nextTurn();
        await sleep(bytes / BYTES_PER_PAUSE_MS);
      }).catch(reject);
    });
  }

  #receive(maxBytes: number): Promise<Uint8Array | undefined> {
    const { pools, noteShed } = this.#capacity;
    const incoming = this.#incoming;
    const pool = pools[this.#pool];
    return new Promise((resolve, reject) => {
      const body = new BoundedBytes(maxBytes);
      let chunks = 0;
      const stop = (settle: () => void): void => {
        pool.endTransfer(transfer);
        incoming.off("data", onData).off("end", onEnd).pause();
        this.#outgoing.off("close", onClose);
        settle();
      };
      const transfer = {
        drop(): void {
          noteShed("slow_body");
          stop(() => reject(new Overloaded()));
        },
      };
      const onEnd = (): void => stop(() => resolve(body.whole()));
      const onClose = (): void => stop(() => reject(new Error("The connection closed.")));
      const onData = (chunk: Uint8Array): void => {
        if (!body.add(chunk)) return void stop(() => resolve(undefined));
        pool.noteTransfer(transfer, body.heldBytes);
        if (++chunks % CHUNKS_PER_TURN > 0) return;
        incoming.pause();
        setImmediate(() => incoming.resume());
      };
      incoming.on("data", onData).on("end", onEnd);
      pool.noteTransfer(transfer, 0);
      this.#whenClosed(onClose);
    });
  }
}
