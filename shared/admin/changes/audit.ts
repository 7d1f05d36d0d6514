import * as v from "valibot";
import type { Services } from "../../services.ts";
import { put, scan } from "../../store/record-io.ts";
import { described, fields, instant, line, oneOf } from "../../util/schema.ts";
import { isoTime, parseInstant } from "../../util/time.ts";
import { actorOf } from "../access/actor.ts";
import { catchUpChain } from "./audit-chain.ts";
import { AUDIT, type AuditEntry, auditKey, CHAIN_HEAD, linked } from "./audit-records.ts";
import { fillPage, type Page, pageFields } from "./paging.ts";
import type { Transaction } from "./transaction.ts";

export type AuditEvent = Omit<AuditEntry, "id" | "time" | "previous_hash" | "hash">;

export async function audit(transaction: Transaction, event: AuditEvent): Promise<void> {
  const time = isoTime(transaction.services.now());
  let entry: AuditEntry = { id: transaction.next("audit"), time, ...event, actor: actorOf(event.actor) };
  // Otherwise older entries are still to be linked, and this one will be after them.
  if (transaction.chain.id === entry.id - 1) {
    entry = await linked(entry, transaction.chain.hash);
    transaction.chain = { id: entry.id, hash: entry.hash ?? null };
    transaction.writes.push(put(CHAIN_HEAD, transaction.chain));
  }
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
export async function listAudit(
  services: Services,
  query: v.InferOutput<typeof auditQuery>,
): Promise<Page<AuditEntry>> {
  const { actor, action, resource, resource_id, cursor, limit } = query;
  await catchUpChain(services);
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
    scan(services.store, AUDIT, { after: cursor === undefined ? undefined : auditKey(cursor) }),
    matches,
    limit,
  );
}
