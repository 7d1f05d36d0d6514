import * as v from "valibot";
import { SIGHTING_INTERVAL_MS } from "../../activity/inventory.ts";
import {
  DEFAULT_RETENTION_DAYS,
  rosterKey,
  rostersIn,
  type WorkloadRecord,
  workloadsOf,
} from "../../activity/inventory-records.ts";
import { folderOf, foldersOf, lastUseKey } from "../../activity/login-records.ts";
import { aliasOf, MAX_WORKLOADS_A_METHOD, type Roster, since } from "../../activity/roster.ts";
import { subjectUnder } from "../../login/replay.ts";
import { blockAt, blockMarksKey } from "../../model/blocks.ts";
import { methodKey } from "../../model/configuration.ts";
import type { Services } from "../../services.ts";
import { type Key, readValue, scan } from "../../store/record-io.ts";
import { sha256 } from "../../util/digest.ts";
import { notFound } from "../../util/errors.ts";
import { described, fields, instant, line, wholeNumber } from "../../util/schema.ts";
import { toHex, utf8 } from "../../util/text.ts";
import { DAY_MS, dayOf, parseInstant } from "../../util/time.ts";
import { readSettings } from "../access/access-records.ts";
import { MAX_PAGE_CHARACTERS, type Page, pageFields, textCursor } from "../changes/paging.ts";
import { type ById, scanById } from "../collections/by-id.ts";
import { containsText } from "../collections/common-fields.ts";

export const ROSTERS: ById<Roster> = {
  prefixes: foldersOf("workloads").map(rostersIn),
  prefixesOf: (methodId) => [rostersIn(folderOf("workloads", methodId))],
};

/** What the inventory shows. Records from before that may still be stored, under a setting that was longer. */
export interface Retention {
  days: number;
  /** Infinity while the inventory is off. */
  startMs: number;
}

export async function readRetention(services: Services): Promise<Retention> {
  const days = (await readSettings(services)).workload_retention_days ?? DEFAULT_RETENTION_DAYS;
  return { days, startMs: days === 0 ? Infinity : services.now() - days * DAY_MS };
}

export function retained(roster: Roster | undefined, { startMs }: Retention): Roster {
  return since(roster, dayOf(startMs));
}

/** How far a list of workloads, or what is worked out from one, can be relied on. */
export interface Coverage {
  /** Some workloads that logged in are not in the inventory. */
  incomplete: boolean;
  retention_days: number;
  warnings: string[];
}

export function coverageOf({ days }: Retention, someLeftOut: boolean, missedLogin?: string): Coverage {
  const warnings = [
    days === 0 &&
      "The inventory is off, because workload_retention_days is 0. Nothing is known of who logs in.",
    someLeftOut &&
      `Some workloads were left out of the inventory. It holds up to ${MAX_WORKLOADS_A_METHOD} for each method, and records two a second after that many at once.`,
    missedLogin !== undefined &&
      `The method's last login, at ${missedLogin}, is not in the inventory. It came before an upgrade, while the inventory was off, or during an outage.`,
  ].filter((warning) => warning !== false);
  return { incomplete: warnings.length > 0, retention_days: days, warnings };
}

/** More than a roster holds, because instances that race for it can each store a workload that it lacks. */
const MAX_READ = 2 * MAX_WORKLOADS_A_METHOD;

async function readWorkloads(
  { store }: Services,
  methodId: number,
  startMs: number,
): Promise<WorkloadRecord[]> {
  const records: WorkloadRecord[] = [];
  for await (const { value } of scan(store, workloadsOf(methodId))) {
    if (Date.parse(value.time) >= startMs && records.push(value) === MAX_READ) break;
  }
  return records;
}

/** All of one method, by subject. */
export async function inventoryOf(
  services: Services,
  methodId: number,
): Promise<{ records: WorkloadRecord[]; coverage: Coverage }> {
  const retention = await readRetention(services);
  const [lastUse, records, roster] = await Promise.all([
    readValue(services.store, lastUseKey(methodId)),
    readWorkloads(services, methodId, retention.startMs),
    readValue(services.store, rosterKey(methodId)),
  ]);
  records.sort((a, b) => (a.workload.subject < b.workload.subject ? -1 : 1));
  const someLeftOut = retained(roster, retention).left_out_on !== undefined || records.length === MAX_READ;
  const newest = Math.max(retention.startMs, ...records.map(({ time }) => Date.parse(time)));
  const isMissed = !someLeftOut && Date.parse(lastUse ?? "") > newest + 2 * SIGHTING_INTERVAL_MS;
  return { records, coverage: coverageOf(retention, someLeftOut, isMissed ? lastUse : undefined) };
}

export interface WorkloadView
  extends Pick<WorkloadRecord, "workload" | "first_seen_at" | "claims" | "omitted_claims"> {
  method_id: number;
  method_name: string;
  subject: string;
  last_seen_at: string;
  /** Of the block that shuts it out now. */
  block_id: number | null;
}

/** None once the method is deleted. */
async function presentWorkloads(
  { store, now }: Services,
  method_id: number,
  records: WorkloadRecord[],
): Promise<WorkloadView[]> {
  if (records.length === 0) return [];
  const [method, marks] = await Promise.all([
    readValue(store, methodKey(method_id)),
    readValue(store, blockMarksKey(method_id)),
  ]);
  if (!method) return [];
  return Promise.all(
    records.map(async (record) => {
      const { workload, first_seen_at, time, claims, omitted_claims } = record;
      const blockedAs = subjectUnder(method, record);
      const block = blockedAs === undefined ? undefined : await blockAt(marks, blockedAs, now());
      return {
        method_id,
        method_name: method.name,
        subject: workload.subject,
        workload,
        first_seen_at,
        last_seen_at: time,
        claims,
        omitted_claims,
        block_id: block?.id ?? null,
      };
    }),
  );
}

/** A subject can hold any text, so a link names it by its hash. */
export async function getWorkload(
  services: Services,
  methodId: number,
  subjectHash: string,
): Promise<WorkloadView> {
  const key: Key<WorkloadRecord> = workloadsOf(methodId) + subjectHash;
  const record = /^[\w-]{43}$/.test(subjectHash) && (await readValue(services.store, key));
  const isShown = record && Date.parse(record.time) >= (await readRetention(services)).startMs;
  const [view] = await presentWorkloads(services, methodId, isShown ? [record] : []);
  if (!view) throw notFound("such workload in the inventory. It may not have logged in for a long time");
  return view;
}

export const workloadQuery = fields({
  ...pageFields,
  cursor: textCursor(/^\d{1,16}\.[\w.-]*$/),
  method_id: v.optional(wholeNumber(1)),
  q: v.optional(
    described(line(2048), "Text in the subject, a Google workload's email or an Azure one's resource_id."),
  ),
  seen_since: v.optional(described(instant, "The earliest last_seen_at, in ISO 8601.")),
});
type WorkloadQuery = v.InferOutput<typeof workloadQuery>;

/** Each takes three calls to the store, and a Worker has a limited number. */
const MAX_METHODS_A_PAGE = 200;
const METHODS_AT_ONCE = 5;

/** Sorts as the subjects do, and is short enough for a URL. */
async function positionOf(subject: string): Promise<string> {
  const start = toHex(utf8.encode(subject).subarray(0, 200));
  return `${start}.${await sha256(subject)}`;
}

/** The methods that may have a match, a few at a time. */
async function* candidates(
  { store }: Services,
  { method_id, q }: WorkloadQuery,
  firstId: number,
  startMs: number,
  onRoster: (roster: Roster | undefined) => void,
): AsyncGenerator<number[]> {
  if (method_id !== undefined) {
    onRoster(await readValue(store, rosterKey(method_id)));
    return yield [method_id];
  }
  let ids: number[] = [];
  for await (const [id, roster] of scanById(store, ROSTERS, firstId, 100)) {
    onRoster(roster);
    if (since(roster, dayOf(startMs)).entries.some(({ subject, alias }) => containsText(q, subject, alias)))
      ids.push(id);
    if (ids.length < METHODS_AT_ONCE) continue;
    yield ids;
    ids = [];
  }
  yield ids;
}

/** By method, and then by subject. */
export async function listWorkloads(
  services: Services,
  query: WorkloadQuery,
): Promise<Page<WorkloadView> & Coverage> {
  const { q, seen_since, limit = 100 } = query;
  const retention = await readRetention(services);
  const startMs = Math.max(retention.startMs, parseInstant(seen_since ?? "") ?? 0);
  const [, cursorId = "0", cursorPosition = ""] = /^(\d+)\.(.*)/.exec(query.cursor ?? "") ?? [];
  const firstId = Number(cursorId);

  const items: WorkloadView[] = [];
  let [characters, methodsRead, someLeftOut, lastPosition] = [0, 0, false, ""];
  const pageEndingAt = (next_cursor: string | null): Page<WorkloadView> & Coverage => ({
    items,
    next_cursor,
    ...coverageOf(retention, someLeftOut),
  });
  const noteLeftOut = (roster: Roster | undefined): void => {
    someLeftOut ||= retained(roster, retention).left_out_on !== undefined;
  };
  async function matchesOf(id: number): Promise<[position: string, view: WorkloadView][]> {
    const records = (await readWorkloads(services, id, startMs)).filter(({ workload }) =>
      containsText(q, workload.subject, aliasOf(workload)),
    );
    const views = await presentWorkloads(services, id, records);
    const placed = await Promise.all(
      views.map(async (view): Promise<[string, WorkloadView]> => [await positionOf(view.subject), view]),
    );
    return placed
      .filter(([position]) => id !== firstId || position > cursorPosition)
      .sort(([a], [b]) => (a < b ? -1 : 1));
  }

  if (retention.days === 0) return pageEndingAt(null);
  for await (const ids of candidates(services, query, firstId, startMs, noteLeftOut)) {
    if (methodsRead >= MAX_METHODS_A_PAGE && ids.length > 0) return pageEndingAt(`${ids[0]}.`);
    methodsRead += ids.length;
    for (const [position, view] of (await Promise.all(ids.map(matchesOf))).flat()) {
      if (items.length === limit || characters > MAX_PAGE_CHARACTERS) return pageEndingAt(lastPosition);
      items.push(view);
      characters += JSON.stringify(view).length;
      lastPosition = `${view.method_id}.${position}`;
    }
  }
  return pageEndingAt(null);
}
