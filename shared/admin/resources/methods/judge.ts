import type { Sighting } from "../../../activity/sighting.ts";
import { identityType } from "../../../identity/registry.ts";
import { replay, type Verdict } from "../../../login/replay.ts";
import { type Connection, connectionKey, type Method } from "../../../model/configuration.ts";
import type { Services } from "../../../services.ts";
import { RecordCache } from "../../../store/record-cache.ts";
import { put } from "../../../store/record-io.ts";
import type { Store } from "../../../store/store.ts";
import { sharePendingTasks } from "../../../util/async.ts";
import { oncePer } from "../../../util/bounded-map.ts";
import { createPace } from "../../../util/pace.ts";

/** Well within a request's deadline, also for a tightening, which judges twice. */
const MAX_JUDGING_MS = 10_000;

export type Judge = (method: Method, sighting: Sighting) => Promise<Verdict>;

const leastMicroseconds = oncePer(({ config }: Method) => 100 + JSON.stringify(config).length / 10);

/** Replays recorded logins for one request, with pauses, and by connections that may not be saved yet. */
export function createJudge(services: Services, unsaved: Connection[] = []): Judge {
  const { store } = services;
  const overlay: Store = {
    // Never from a replica: a preview must know of a change that was just made.
    async get(key) {
      const connection = unsaved.find(({ id }) => connectionKey(id) === key);
      return connection
        ? { key, value: put(connectionKey(connection.id), connection).value ?? "", revision: "unsaved" }
        : store.get(key);
    },
    list: (prefix, page) => store.list(prefix, page),
    commit: () => Promise.reject(new TypeError("A preview saves nothing.")),
  };
  const records = new RecordCache(overlay, () => 0, sharePendingTasks());
  const pace = createPace();
  const deadline = performance.now() + MAX_JUDGING_MS;
  return async (method, sighting) => {
    const startedAt = performance.now();
    if (startedAt > deadline)
      return {
        outcome: "unknown",
        reason: "The rules took too long to try on every workload.",
        isUntried: true,
      };
    const verdict = await replay(
      { ...services, records },
      method,
      identityType(method.type).verifier,
      sighting,
    );
    // A Worker's clock stands still during this work.
    await pace(Math.max(leastMicroseconds(method), (performance.now() - startedAt) * 1000));
    return verdict;
  };
}

/** Whether the method's rules hold, as far as they could be tried. */
export function isAdmitted(verdict: Verdict): boolean {
  return verdict.outcome !== "refused" || verdict.isAdmitted;
}
