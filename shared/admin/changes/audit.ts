import * as v from "valibot";
import type { Services } from "../../services.ts";
import { descending, type Key, put, scan } from "../../store/record-io.ts";
import type { JsonObject } from "../../util/json.ts";
import { described, fields, instant, line, oneOf } from "../../util/schema.ts";
import { isoTime, parseInstant } from "../../util/time.ts";
import { type Actor, actorOf } from "../access/actor.ts";
import { fillPage, type Page, pageFields } from "./paging.ts";
import type { Transaction } from "./transaction.ts";

export interface AuditEntry {
  /** Counts from 1, without gaps. */
  id: number;
  time: string;
  actor: Actor;
  request_id: string;
  action: string;
  resource: string;
  resource_id: number | string;
  before: JsonObject | null;
  after: JsonObject | null;
  /** For a change that waited: the approval, and who gave it. */
  approval_id?: number;
  approved_by?: Actor[];
}

export const AUDIT: Key<AuditEntry> = "config/audit/";

function auditKey(id: number): Key<AuditEntry> {
  return AUDIT + descending(id);
}

export function audit(transaction: Transaction, event: Omit<AuditEntry, "id" | "time">): void {
  const time = isoTime(transaction.services.now());
  const entry: AuditEntry = { id: transaction.next("audit"), time, ...event, actor: actorOf(event.actor) };
  transaction.writes.push(put(auditKey(entry.id), entry));
  transaction.logEntries.push({ event: "audit", ...entry });
}

export const auditQuery = fields({
  ...pageFields,
  actor: v.optional(described(line(2100), "An actor's name.")),
  action: v.optional(line(50)),
  resource: v.optional(line(50)),
  resource_id: v.optional(line(100)),
  since: v.optional(described(instant, "The earliest time, in ISO 8601.")),
  until: v.optional(described(instant, "The first time that is left out.")),
  format: v.optional(
    described(oneOf(["json", "jsonl"]), "With jsonl, the next page's cursor is in the X-Next-Cursor header."),
  ),
});

/** Newest first. */
export function listAudit(
  { store }: Services,
  query: v.InferOutput<typeof auditQuery>,
): Promise<Page<AuditEntry>> {
  const { actor, action, resource, resource_id, cursor, limit } = query;
  const [since = 0, until = Number.POSITIVE_INFINITY] = [query.since, query.until].map((text) =>
    text ? parseInstant(text) : undefined,
  );
  const matches = (entry: AuditEntry): boolean =>
    entry.actor.name === (actor ?? entry.actor.name) &&
    entry.action === (action ?? entry.action) &&
    entry.resource === (resource ?? entry.resource) &&
    (resource_id === undefined || String(entry.resource_id) === resource_id) &&
    Date.parse(entry.time) >= since &&
    Date.parse(entry.time) < until;
  return fillPage(
    scan(store, AUDIT, { after: cursor === undefined ? undefined : auditKey(cursor) }),
    matches,
    limit,
  );
}
