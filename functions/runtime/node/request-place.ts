import type { IncomingMessage, ServerResponse } from "node:http";
import { sleep } from "../../../shared/util/async.ts";
import { Overloaded, type Place, type PoolName } from "../../../shared/util/place.ts";
import { BoundedBytes } from "../../../shared/util/stream.ts";
import type { BodyReader } from "../../http/app.ts";
import { nextTurn } from "./next-turn.ts";
import { countedBytes, type Lane, Pool } from "./pool.ts";
import type { NoteShed } from "./shed-log.ts";
import { Turns } from "./turns.ts";

const CHECKS_AT_ONCE = 64;
/** Nearly every login is small, and none is more than medium. */
const SMALL_BODY_BYTES = 8 * 1024;
const MEDIUM_BODY_BYTES = 64 * 1024;
/** Behind a body that is not small, others get as long as its turn took, and a millisecond for each of these. */
const BYTES_PER_PAUSE_MS = 32 * 1024;
/** A body can come in chunks of one byte, and Node would hand over 300,000 of them without a break. */
const CHUNKS_PER_TURN = 4096;
const UNREAD_REPLY_MS = 30_000;

/** What the requests of one server share. */
export interface Capacity {
  pools: Record<PoolName, Pool>;
  checks: Turns;
  /** How many strangers' bodies are parsed in one turn of the event loop. */
  parsing: Record<"small" | "medium" | "large", Turns>;
  noteShed: NoteShed;
}

export function createCapacity(noteShed: NoteShed): Capacity {
  return {
    pools: { strangers: new Pool(), logins: new Pool(), readers: new Pool(), admins: new Pool() },
    checks: new Turns(CHECKS_AT_ONCE),
    parsing: { small: new Turns(32), medium: new Turns(4), large: new Turns(1) },
    noteShed,
  };
}

/** A request takes no place until it has its body or a known caller, so the public documents always answer. */
export class RequestPlace implements Place, BodyReader {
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
  readBody(maxBytes: number): Promise<Uint8Array | undefined> {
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
      // Most bodies have come whole by now, and wait for no client.
      const noteProgress = (): void => {
        if (!incoming.complete) pool.noteTransfer(transfer, body.heldBytes);
      };
      const onEnd = (): void => stop(() => resolve(body.whole()));
      const onClose = (): void => stop(() => reject(new Error("The connection closed.")));
      const onData = (chunk: Uint8Array): void => {
        if (!body.add(chunk)) return void stop(() => resolve(undefined));
        noteProgress();
        if (++chunks % CHUNKS_PER_TURN > 0) return;
        incoming.pause();
        setImmediate(() => incoming.resume());
      };
      incoming.on("data", onData).on("end", onEnd);
      noteProgress();
      this.#whenClosed(onClose);
    });
  }

  /** Parsing waits for nothing, so without turns a flood would fill no lane, and would only make everyone wait. */
  async enterWithBody(bytes: number): Promise<void> {
    const callersLane = this.#lane?.name;
    this.#leave();
    this.#bytes = countedBytes(bytes);
    if (callersLane) return this.enter(this.#pool, callersLane);

    const size = bytes <= SMALL_BODY_BYTES ? "small" : bytes <= MEDIUM_BODY_BYTES ? "medium" : "large";
    this.enter("strangers", `${size} bodies`);
    await new Promise<void>((goOn, reject) => {
      this.#wait(this.#capacity.parsing[size], async () => {
        const startedAt = performance.now();
        goOn();
        await nextTurn();
        if (size !== "small") await sleep(performance.now() - startedAt + bytes / BYTES_PER_PAUSE_MS);
      }).catch(reject);
    });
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
}
