import type { Log } from "../util/log.ts";
import { type Clock, elapsedMs, isoTime } from "../util/time.ts";
import type { UpstreamFetch } from "./upstream.ts";

/** Logs how long each outside call took to begin its answer, which is what the upstream metrics are made of. */
export function measuredFetch(fetch: UpstreamFetch, log: Log, now: Clock): UpstreamFetch {
  return async (url, init) => {
    const startedAt = performance.now();
    let outcome = "no_answer";
    try {
      const response = await fetch(url, init);
      outcome = `${Math.floor(response.status / 100)}xx`;
      return response;
    } finally {
      log({
        event: "upstream_call",
        time: isoTime(now()),
        upstream: init.upstream,
        outcome,
        duration_ms: elapsedMs(startedAt),
      });
    }
  };
}
