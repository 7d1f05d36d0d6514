import { getWorkload } from "../../../../shared/admin/activity/workloads.ts";
import { getItem } from "../../../../shared/admin/collections/crud.ts";
import {
  type Block,
  blockQuery,
  createBlock,
  liftBlock,
  listBlocks,
  unseenWarnings,
} from "../../../../shared/admin/resources/blocks.ts";
import { methods } from "../../../../shared/admin/resources/methods/methods.ts";
import { excerpt } from "../../../../shared/util/redaction.ts";
import { validate } from "../../../../shared/util/schema.ts";
import { idInPath } from "../../api.ts";
import { type Field, fieldsOf } from "../forms/fields.ts";
import { type Form, formPage, submitForm } from "../forms/form.ts";
import { bodyOf } from "../forms/values.ts";
import { methodLinks } from "../method-names.ts";
import { afterChange } from "../replies.ts";
import { type Content, type Html, html } from "../view/html.ts";
import { page } from "../view/layout.ts";
import {
  filterBar,
  filtersOf,
  noMatch,
  PAGE_SIZE,
  pager,
  searchBox,
  subline,
  table,
  tabs,
} from "../view/lists.ts";
import { trailToMethod } from "../view/method-parts.ts";
import { actionButton, code, emptyState, facts, muted } from "../view/parts.ts";
import { relativeTime } from "../view/words.ts";
import { type AdminVisit, type Pages, pathOf } from "../visit.ts";

const SUBJECT: Field = {
  path: "subject",
  label: "Subject",
  kind: "line",
  isRequired: true,
  help: "Exactly as the workload's credential has it. It is no pattern.",
};
const TERMS: Field[] = [
  {
    path: "reason",
    label: "Reason",
    kind: "line",
    isProse: true,
    help: "For other admins. The workload never sees it.",
  },
  {
    path: "expires_at",
    label: "Ends",
    kind: "line",
    example: "YYYY-MM-DD",
    help: "A date, which means midnight UTC, or a time with its zone. Default: when it is lifted.",
  },
];

export function addBlockPages(pages: Pages): void {
  pages("GET", "/blocks", "read", listPage);
  pages("POST", "/blocks/:id/lift", "write", async (visit) =>
    afterChange(visit, await liftBlock(visit.context, idInPath(visit.c)), "/blocks", "lifted"),
  );

  pages("GET", "/methods/:id/block", "write", async (visit) =>
    formPage(visit, (await blockForm(visit)).form, new URLSearchParams()),
  );
  pages("POST", "/methods/:id/block", "write", async (visit) => {
    const { form, target } = await blockForm(visit);
    return submitForm(visit, form, async () => {
      const change = await createBlock(visit.context, {
        ...bodyOf(fieldsOf(form.sections), visit.form),
        ...target,
      });
      const isUnseen = change.after && (await unseenWarnings(visit.services, change.after)).length > 0;
      return afterChange(visit, change, "/blocks", isUnseen ? "blocked_unseen" : "blocked");
    });
  });
}

/** A workload from the inventory is named by its hash, because a form would not bring every subject back as it is. */
async function blockForm({
  services,
  c,
  form: posted,
}: AdminVisit): Promise<{ form: Form; target: { method_id: number; subject?: string } }> {
  const { id, name } = await getItem(services, methods, idInPath(c));
  const workload = posted.get("workload") ?? c.req.query("workload");
  const seen = workload ? await getWorkload(services, id, workload) : undefined;
  const home = `/methods/${id}`;
  const form: Form = {
    title: "Block a workload",
    trail: trailToMethod({ id, name }),
    lead: "Its logins to this method are refused, and its tokens so far become inactive for good. This never waits for an approval. An API that checks only signatures still takes them until they expire.",
    intro: seen && facts([["Subject", code(seen.subject)]]),
    action: `${home}/block`,
    hidden: workload ? { workload } : {},
    sections: [{ fields: seen ? TERMS : [SUBJECT, ...TERMS] }],
    submit: "Block this workload",
    cancel: seen ? `/workloads/${id}/${workload}` : home,
  };
  return { form, target: { method_id: id, ...(seen && { subject: seen.subject }) } };
}

export function workloadTabs(visit: AdminVisit): Html {
  const views = Object.entries({ "/workloads": "Seen", "/blocks": "Blocked" });
  return tabs(
    "Workloads and blocks",
    views.map(([path, label]) => ({ href: visit.url(path), label, isCurrent: pathOf(visit) === path })),
  );
}

function liftButton(visit: AdminVisit, { id }: Block): Content {
  return visit.canWrite && actionButton(visit, { path: `/blocks/${id}/lift`, label: "Lift the block" });
}

export function blockNotice(visit: AdminVisit, block: Block): Html {
  const { reason, created_at, expires_at } = block;
  const now = visit.services.now();
  const end = expires_at && html`, and the block ends ${relativeTime(expires_at, now)}`;
  return html`<div class="card setting"><p>It was blocked ${relativeTime(created_at, now)}${end}.${reason && ` The reason: ${reason}`}</p>${liftButton(visit, block)}</div>`;
}

async function listPage(visit: AdminVisit): Promise<Response> {
  const { services, canWrite } = visit;
  const filters = filtersOf(visit, "q", "method_id");
  const { items, next_cursor } = await listBlocks(
    services,
    validate(blockQuery, { ...filters, limit: PAGE_SIZE }),
  );
  const linkTo = await methodLinks(
    visit,
    items.map(({ method_id }) => method_id),
  );
  const rows = items.map((block) => [
    [code(excerpt(block.subject, 2048)), subline(block.reason)],
    linkTo(block.method_id),
    relativeTime(block.created_at, services.now()),
    block.expires_at ? relativeTime(block.expires_at, services.now()) : muted("when lifted"),
    ...(canWrite ? [liftButton(visit, block)] : []),
  ]);
  return page(visit, {
    title: "Blocked workloads",
    lead: "A block shuts one workload out of one method. Tokens from before its end stay inactive.",
    body: [
      workloadTabs(visit),
      items.length === 0 && Object.keys(filters).length === 0
        ? emptyState("Nobody is blocked", "Block a workload from its own page, or from its method's.")
        : [
            filterBar(visit, searchBox("q", "Search", filters.q, "Subject or reason"), "Search"),
            rows.length > 0
              ? table(["Workload", "Method", "Blocked", "Ends", ...(canWrite ? ["Action"] : [])], rows)
              : noMatch(visit, "blocks"),
            pager(visit, filters, next_cursor),
          ],
    ],
  });
}
