import { RECORD_READERS } from "../../../../shared/admin/backup/restore-records.ts";
import { auditQuery, listAudit } from "../../../../shared/admin/changes/audit.ts";
import type { AuditEntry } from "../../../../shared/admin/changes/audit-records.ts";
import { notFound } from "../../../../shared/util/errors.ts";
import { excerpt } from "../../../../shared/util/redaction.ts";
import { validate } from "../../../../shared/util/schema.ts";
import { idInPath } from "../../api.ts";
import { changedPaths, difference } from "../view/difference.ts";
import { html } from "../view/html.ts";
import { page } from "../view/layout.ts";
import {
  filterBar,
  filterInput,
  filterSelect,
  filtersOf,
  noMatch,
  type Option,
  PAGE_SIZE,
  pager,
  rowLink,
  searchBox,
  table,
} from "../view/lists.ts";
import { actorName, copyable, emptyState, facts, recordLink, section } from "../view/parts.ts";
import { capitalised, exactTime, spaced } from "../view/words.ts";
import type { AdminVisit, Pages } from "../visit.ts";

const asOptions = (...names: string[]): Option[] => names.map((name) => [name, capitalised(spaced(name))]);

const ACTIONS = asOptions(
  "create",
  "update",
  "delete",
  "restore",
  "replace_token",
  "suspend",
  "unsuspend",
  "backup",
  "reseal",
  "request",
  "approve",
  "reject",
  "void",
  "redeem",
  "start",
);
/** Whatever can be restored has entries, and so do these three. */
const RESOURCES = asOptions(...[...RECORD_READERS.keys(), "approval", "backup", "recovery"].sort());

export function addAuditPages(pages: Pages): void {
  pages("GET", "/audit", "read", listPage);
  pages("GET", "/audit/:id", "read", entryPage);
}

function titleOf({ action, resource, resource_id, before, after }: AuditEntry): string {
  const name = (after ?? before)?.name ?? (resource_id === resource ? "" : resource_id);
  if (resource === "backup") return "Take a backup";
  const verb = action === "replace_token" ? "replace the token of" : spaced(action);
  return capitalised(`${verb} ${spaced(resource)} ${name}`.trim());
}

function gistOf({ resource, before, after }: AuditEntry): string | undefined {
  if (resource === "approval") return String(after?.summary ?? "");
  if (resource === "block") return excerpt(String((after ?? before)?.subject), 160);
  return before && after ? excerpt(changedPaths(before, after).join(", "), 160) : undefined;
}

async function listPage(visit: AdminVisit): Promise<Response> {
  const filters = filtersOf(visit, "actor", "action", "resource", "resource_id", "since", "until");
  const { items, next_cursor } = await listAudit(
    visit.services,
    validate(auditQuery, { ...filters, limit: PAGE_SIZE }),
  );
  const rows = items.map((entry) => [
    rowLink(visit.url(`/audit/${entry.id}`), titleOf(entry), gistOf(entry)),
    actorName(entry.actor),
    exactTime(entry.time),
  ]);
  const bar = filterBar(visit, [
    searchBox("actor", "Who", filters.actor, "Exact name"),
    filterSelect("action", "Action", filters.action, ACTIONS),
    filterSelect("resource", "Record", filters.resource, RESOURCES),
    filterInput("resource_id", "Record id", filters.resource_id),
    filterInput("since", "From (UTC)", filters.since, "date"),
    filterInput("until", "Before (UTC)", filters.until, "date"),
  ]);
  return page(visit, {
    title: "Audit",
    lead: "Every change, newest first: who made it, when, and what it was before.",
    body:
      items.length === 0 && Object.keys(filters).length === 0
        ? emptyState("Nothing has been changed yet", "Each change is committed together with its entry here.")
        : [
            bar,
            rows.length > 0
              ? table(["Change", "Who", "When"], rows)
              : next_cursor
                ? emptyState(
                    "No entries match so far",
                    "The trail is long. The next page goes on with the search.",
                  )
                : noMatch(visit, "entries"),
            pager(visit, filters, next_cursor),
          ],
  });
}

async function entryPage(visit: AdminVisit): Promise<Response> {
  const id = idInPath(visit.c);
  // Entries are listed newest first, so this one is the first behind its successor.
  const [entry] = (await listAudit(visit.services, { cursor: id + 1, limit: 1 })).items;
  if (entry?.id !== id) throw notFound(`audit entry ${id}`);
  const { resource, resource_id, before, after, approval_id, approved_by = [] } = entry;
  return page(visit, {
    title: titleOf(entry),
    trail: [["/audit", "Audit"]],
    lead: html`By ${actorName(entry.actor)}, ${exactTime(entry.time)}.`,
    body: [
      (before || after) && section("The change", await difference(before, after)),
      section(
        "Details",
        facts([
          ["Entry", id],
          ["Record", after && resource !== "backup" && recordLink(visit, resource, resource_id)],
          [
            "Approved",
            approval_id !== undefined && [
              recordLink(visit, "approval", approval_id),
              approved_by.map((actor) => html` · ${actorName(actor)}`),
            ],
          ],
          ["Hash", entry.hash && copyable(entry.hash, "the hash")],
          ["Request id", copyable(entry.request_id, "the request id")],
        ]),
      ),
    ],
  });
}
