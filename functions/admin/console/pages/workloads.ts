import { aliasOf } from "../../../../shared/activity/roster.ts";
import {
  getWorkload,
  listWorkloads,
  type WorkloadView,
  workloadQuery,
} from "../../../../shared/admin/activity/workloads.ts";
import { getBlock } from "../../../../shared/admin/resources/blocks.ts";
import { sha256 } from "../../../../shared/util/digest.ts";
import { excerpt } from "../../../../shared/util/redaction.ts";
import { validate } from "../../../../shared/util/schema.ts";
import { counted } from "../../../../shared/util/text.ts";
import { idInPath } from "../../api.ts";
import { methodLinks } from "../method-names.ts";
import { type Content, type Html, html } from "../view/html.ts";
import { page } from "../view/layout.ts";
import {
  filterBar,
  filterInput,
  filtersOf,
  noMatch,
  PAGE_SIZE,
  pager,
  rowLink,
  searchBox,
  table,
} from "../view/lists.ts";
import {
  callout,
  code,
  codeBlock,
  copyable,
  emptyState,
  facts,
  hiddenInputs,
  link,
  linkButton,
  section,
  status,
} from "../view/parts.ts";
import { exactTime, relativeTime } from "../view/words.ts";
import type { AdminVisit, Pages } from "../visit.ts";
import { blockNotice, workloadTabs } from "./blocks.ts";

export function addWorkloadPages(pages: Pages): void {
  pages("GET", "/workloads", "read", listPage);
  pages("GET", "/workloads/:id/:hash", "read", workloadPage);
}

export async function workloadTable(
  { url, services }: AdminVisit,
  items: WorkloadView[],
  showsMethod: boolean,
): Promise<Html> {
  const rows = items.map(
    async ({ method_id, method_name, subject, workload, first_seen_at, last_seen_at, block_id }) => [
      rowLink(
        url(`/workloads/${method_id}/${await sha256(subject)}`),
        code(excerpt(subject, 300)),
        block_id === null ? aliasOf(workload) : [status("bad", "Blocked"), " ", aliasOf(workload)],
      ),
      ...(showsMethod ? [link(url(`/methods/${method_id}`), method_name)] : []),
      relativeTime(last_seen_at, services.now()),
      relativeTime(first_seen_at, services.now()),
    ],
  );
  return table(
    ["Workload", ...(showsMethod ? ["Method"] : []), "Last seen", "First seen"],
    await Promise.all(rows),
  );
}

async function listPage(visit: AdminVisit): Promise<Response> {
  const { url } = visit;
  const filters = filtersOf(visit, "q", "method_id", "seen_since");
  const query = validate(workloadQuery, { ...filters, limit: PAGE_SIZE });
  const { items, next_cursor, retention_days, warnings } = await listWorkloads(visit.services, query);
  const { method_id, q, seen_since } = query;
  const onlyOf =
    method_id &&
    html`<p class="lead">Only those of ${(await methodLinks(visit, [method_id]))(method_id)}. ${link(url("/workloads", { q, seen_since }), "Show all methods")}</p>`;
  const bar = filterBar(visit, [
    searchBox("q", "Search", q, "Subject, email or resource id"),
    filterInput("seen_since", "Seen since (UTC)", seen_since?.slice(0, 10), "date"),
    hiddenInputs({ method_id }),
  ]);
  const list =
    items.length > 0 ? await workloadTable(visit, items, true) : !next_cursor && noMatch(visit, "workloads");
  const content: Content =
    retention_days === 0
      ? emptyState(
          "The inventory is off",
          html`No logins are recorded. It is switched on under ${link(url("/admins"), "Admins")}.`,
        )
      : items.length === 0 && !next_cursor && Object.keys(filters).length === 0
        ? emptyState("No workloads yet", "Each shows up here with its first login.")
        : [
            warnings.map((warning) => callout("warn", "This is not everyone", warning)),
            bar,
            onlyOf,
            list,
            pager(visit, filters, next_cursor),
          ];
  return page(visit, {
    title: "Workloads",
    lead:
      retention_days > 0 &&
      `All that have logged in during the past ${counted(retention_days, "day")}. A time can be ten minutes behind.`,
    body: [workloadTabs(visit), content],
  });
}

async function workloadPage(visit: AdminVisit): Promise<Response> {
  const { services, url, canWrite, c } = visit;
  const hash = c.req.param("hash") ?? "";
  const seen = await getWorkload(services, idInPath(c), hash);
  const { subject, ...attributes } = seen.workload;
  const { method_id, claims, omitted_claims } = seen;
  const block = seen.block_id === null ? undefined : await getBlock(services, seen.block_id);
  const home = `/methods/${method_id}`;
  const omitted =
    omitted_claims.length > 0 &&
    html`Too large to keep, or like a credential: ${omitted_claims.map((name) => [code(name), " "])}`;
  return page(visit, {
    title: excerpt(aliasOf(seen.workload) ?? subject, 200),
    trail: [["/workloads", "Workloads"]],
    badge: block && status("bad", "Blocked"),
    actions: [
      linkButton(url(`${home}/tighten`), "Tighten its method"),
      canWrite && !block && linkButton(url(`${home}/block`, { workload: hash }), "Block"),
    ],
    body: [
      block && blockNotice(visit, block),
      facts([
        ["Subject", copyable(subject, "the subject")],
        ["Method", link(url(home), seen.method_name)],
        ["Last seen", exactTime(seen.last_seen_at)],
        ["First seen", exactTime(seen.first_seen_at)],
        ...Object.entries(attributes).map(([name, value]): [Content, Content] => [
          code(name),
          value && code(value),
        ]),
      ]),
      (Object.keys(claims).length > 0 || omitted) &&
        section(
          "Verified claims, as last seen",
          codeBlock(JSON.stringify(claims, null, 2), "the claims"),
          omitted,
        ),
    ],
  });
}
