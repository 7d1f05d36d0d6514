import type { Page } from "../../../../shared/admin/changes/paging.ts";
import type { AdminContext } from "../../../../shared/admin/changes/submit.ts";
import { listItems } from "../../../../shared/admin/collections/crud.ts";
import { methods } from "../../../../shared/admin/resources/methods/methods.ts";
import { TYPE_NAMES } from "../../../../shared/identity/registry.ts";
import { type ConnectionChoice, connectionChoices } from "../connection-choices.ts";
import {
  HEALTH_STATES,
  healthBadge,
  healthState,
  type MethodView,
  reasonOf,
  viewsOf,
} from "../view/health.ts";
import { type Content, html } from "../view/html.ts";
import { page } from "../view/layout.ts";
import {
  filterBar,
  filterInput,
  filterSelect,
  filtersOf,
  noMatch,
  PAGE_SIZE,
  pager,
  rowLink,
  searchBox,
  subline,
  table,
} from "../view/lists.ts";
import { emptyState, link, linkButton, muted } from "../view/parts.ts";
import { counted, relativeTime, typeLabel } from "../view/words.ts";
import type { AdminVisit, Pages } from "../visit.ts";

type Connections = Map<number, ConnectionChoice>;

export function addMethodList(pages: Pages): void {
  pages("GET", "/methods", "read", async (visit) => {
    const { services, url, canWrite } = visit;
    const filters = filtersOf(visit, "q", "type", "tag", "app_connection_id", "health");
    const connections = new Map((await connectionChoices(services)).map((each) => [each.id, each]));
    const { items, next_cursor } = await findMethods(visit.context, filters, connections);
    const isFirstRun = items.length === 0 && Object.keys(filters).length === 0;

    const bar = filterBar(visit, [
      searchBox("q", "Search", filters.q, "Name, client ID, rule"),
      filterSelect(
        "health",
        "Health",
        filters.health,
        Object.entries(HEALTH_STATES).map(([state, [, label]]) => [state, label]),
      ),
      filterSelect(
        "type",
        "Type",
        filters.type,
        TYPE_NAMES.map((type) => [type, typeLabel(type)]),
      ),
      filterSelect(
        "app_connection_id",
        "Connection",
        filters.app_connection_id,
        [...connections].map(([id, { name }]) => [String(id), name]),
      ),
      filterInput("tag", "Tag", filters.tag),
    ]);
    const rows = items.map((method) => methodRow(visit, method, connections.get(method.app_connection_id)));
    const list =
      rows.length > 0
        ? table(["Method", "Health", "Type", "Connection", "Last login"], rows)
        : noMatch(visit, "methods");
    const create = canWrite && linkButton(url("/methods/new"), "New method", "primary", "n");
    return page(visit, {
      title: "Methods",
      lead: "A method says which workloads may log in, and what their tokens grant.",
      actions: !isFirstRun && create,
      body: isFirstRun
        ? emptyState(
            "No methods yet",
            "Let a CI job, a pod or a cloud workload log in with the identity that it already has.",
            create,
          )
        : [bar, list, pager(visit, filters, next_cursor)],
    });
  });
}

/** Health is not stored with a method, so that filter is applied here, to as many of the API's pages as it takes. */
async function findMethods(
  { services, throwIfLate }: AdminContext,
  { health, ...filters }: Record<string, string>,
  connections: Connections,
): Promise<Page<MethodView>> {
  const found: MethodView[] = [];
  for (let query = filters; ; ) {
    const limit = String(health ? 500 : PAGE_SIZE);
    const { items, next_cursor } = await listItems(services, methods, { ...query, limit });
    for (const method of await viewsOf(services, items)) {
      if (health && healthState(method, connections.get(method.app_connection_id)) !== health) continue;
      if (found.length === PAGE_SIZE) return { items: found, next_cursor: String(found.at(-1)?.id) };
      // A row does not show the config, and fifty of them can be 50 MB.
      found.push({ ...method, config: {} });
    }
    if (!health || !next_cursor) return { items: found, next_cursor };
    throwIfLate();
    query = { ...filters, cursor: next_cursor };
  }
}

function methodRow(
  { url, services }: AdminVisit,
  method: MethodView,
  connection: ConnectionChoice | undefined,
): Content[] {
  const { id, name, tags, type, warnings, last_error, last_used_at } = method;
  const tagLinks = tags.map((tag) => html`<a class="tag" href="${url("/methods", { tag })}">${tag}</a> `);
  const trouble =
    last_error && healthState(method, connection) === "failing"
      ? link(url(`/refusals/${last_error.request_id}`), reasonOf(last_error))
      : warnings.length > 0 && counted(warnings.length, "warning");
  return [
    rowLink(url(`/methods/${id}`), name, tags.length > 0 && tagLinks),
    [healthBadge(method, connection), subline(trouble)],
    typeLabel(type),
    connection?.name,
    last_used_at ? relativeTime(last_used_at, services.now()) : muted("never"),
  ];
}
