import type { Log } from "../../../shared/util/log.ts";
import type { PoolName } from "../../../shared/util/place.ts";
import { type Clock, isoTime } from "../../../shared/util/time.ts";

export const SHED_EVENT = "overloaded";
const PAUSE_MS = 1000;

type ShedReason = `${PoolName}_full` | "slow_body" | "unread_reply" | "pipelining" | "connections";

export type NoteShed = (reason: ShedReason, lane?: string) => void;

/** Logs the first at once, and then a line a second for each reason, with a `count` that leaves none out. */
export function shedLog({ log, now }: { log: Log; now: Clock }): NoteShed {
  const unlogged = new Map<ShedReason, { count: number; lane?: string | undefined }>();

  function flush(reason: ShedReason): void {
    const since = unlogged.get(reason);
    unlogged.delete(reason);
    if (!since?.count) return;
    log({ event: SHED_EVENT, time: isoTime(now()), reason, ...since });
    unlogged.set(reason, { count: 0 });
    setTimeout(flush, PAUSE_MS, reason).unref();
  }

  return (reason, lane) => {
    const earlier = unlogged.get(reason);
    unlogged.set(reason, { count: (earlier?.count ?? 0) + 1, lane });
    if (!earlier) flush(reason);
  };
}
