import { countedBytes, Pool } from "../../../functions/runtime/node/pool.ts";
import type { Attributes } from "./attributes.ts";
import { cancelled, MountError } from "./failure.ts";

/** One pod can fill half of this, which is 256 calls of the usual size. */
const WAITING_BYTES = 4 * 1024 * 1024;
const FETCHES_OF_A_NAMESPACE = 3;
/** Each can hold tens of megabytes. The chart's memory limit follows from this number. */
const FETCHES_OF_THE_NODE = 8;

export interface Caller {
  pod: Attributes["pod"];
  /** Settles once the answer has been sent, or the driver has hung up. */
  closed: Promise<void>;
}

/** Bounds the provider's memory, however many volumes a pod has. */
export class MountQueue {
  readonly #pods = new Pool(1, WAITING_BYTES);
  readonly #namespaces = new Pool(FETCHES_OF_A_NAMESPACE);
  readonly #node = new Pool(FETCHES_OF_THE_NODE);
  readonly #replies = new Pool(1);

  /** Volumes without secrets have a line of their own, so that a slow API holds up no token. */
  inTurnOfPod<Result>(
    { pod, closed }: Caller,
    { bytes, hasSecrets }: { bytes: number; hasSecrets: boolean },
    work: () => Promise<Result>,
  ): Promise<Result> {
    return inLane(this.#pods, `${pod.uid} ${hasSecrets}`, countedBytes(bytes), closed, work);
  }

  /** Comes after the login, so a pod that is refused takes no turn from another. Its bytes are already counted. */
  inTurnToFetch<Result>({ pod, closed }: Caller, work: () => Promise<Result>): Promise<Result> {
    return inLane(this.#namespaces, pod.namespace, 1, closed, () => inLane(this.#node, "", 1, closed, work));
  }

  /** Left alone, Node sends for the oldest call first, so a new call's reply would wait for the whole queue. */
  turnToReply({ closed }: Caller): Promise<void> {
    return inLane(this.#replies, "", 1, closed, async () => undefined);
  }
}

/** The result comes at once, but its turn lasts until the call closes: a reply is in memory until it is sent. */
function inLane<Result>(
  pool: Pool,
  name: string,
  bytes: number,
  closed: Promise<void>,
  work: () => Promise<Result>,
): Promise<Result> {
  return new Promise((resolve, reject) => {
    const lane = pool.enter(name, bytes);
    if (!lane) throw new MountError("UNAVAILABLE", "Too many of this pod's mounts are waiting.");
    lane.turns
      .run(
        () =>
          work()
            .then(resolve)
            .then(() => closed),
        (giveUp) => void closed.then(() => giveUp(cancelled())),
      )
      .catch(reject)
      .finally(() => pool.leave(lane, bytes));
  });
}
