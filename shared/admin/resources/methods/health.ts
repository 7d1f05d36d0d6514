import {
  LAST_USES,
  RECENT_REFUSALS,
  type RefusalRecord,
  type RefusalSummary,
  recentRefusalsKey,
  refusalKey,
} from "../../../activity/login-records.ts";
import type { Services } from "../../../services.ts";
import { type Key, readValue, scan, sortable } from "../../../store/record-io.ts";
import { notFound } from "../../../util/errors.ts";

export interface Health {
  last_used_at: string | null;
  /** The latest refusal or outage, unless a login has succeeded since. */
  last_error: RefusalSummary | null;
}

/** `ids` are in ascending order. */
export async function healthOf(services: Services, ids: number[]): Promise<Health[]> {
  const [uses, refusals] = await Promise.all([
    readMany(services, LAST_USES, ids),
    readMany(services, RECENT_REFUSALS, ids),
  ]);
  return ids.map((id) => {
    const last_used_at = uses.get(id) ?? null;
    const latest = refusals.get(id)?.[0];
    return { last_used_at, last_error: latest && latest.time > (last_used_at ?? "") ? latest : null };
  });
}

/** A few are read one by one, and many as a range. */
async function readMany<Value>(
  { store }: Services,
  prefix: Key<Value>,
  ids: number[],
): Promise<Map<number, Value | undefined>> {
  if (ids.length <= 10)
    return new Map(
      await Promise.all(
        ids.map(async (id) => [id, await readValue<Value>(store, prefix + sortable(id))] as const),
      ),
    );
  const found = new Map<number, Value>();
  for await (const { key, value } of scan(store, prefix, {
    after: prefix + sortable(Math.min(...ids) - 1),
  })) {
    const id = Number(key.slice(prefix.length));
    found.set(id, value);
    if (id >= (ids.at(-1) ?? 0)) break;
  }
  return found;
}

/** Newest first. */
export async function listRefusals({ store }: Services, methodId: number): Promise<RefusalRecord[]> {
  const recent = (await readValue(store, recentRefusalsKey(methodId))) ?? [];
  const records = await Promise.all(recent.map(({ request_id }) => readValue(store, refusalKey(request_id))));
  return records.filter((record) => record !== undefined);
}

export async function getRefusal({ store }: Services, requestId: string): Promise<RefusalRecord> {
  const record = /^[0-9a-f-]{36}$/.test(requestId)
    ? await readValue(store, refusalKey(requestId))
    : undefined;
  if (record) return record;
  throw notFound(
    "record of this request. Each method keeps its latest 20 refusals, and a flood is sampled. The log has every login: search it for the request id",
  );
}
