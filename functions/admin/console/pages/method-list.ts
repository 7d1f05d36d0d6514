import * as v from "valibot";
import { HEALTH_STATES } from "../../../../shared/admin/activity/health.ts";
import { readItems } from "../../../../shared/admin/collections/by-id.ts";
import { whomItAdmits } from "../../../../shared/admin/resources/methods/admits.ts";
import {
  matchesHealth,
  matchesRecord,
  matchesWidth,
  methodQuery,
} from "../../../../shared/admin/resources/methods/filters.ts";
import { connectionsOf, methods, warningsOf } from "../../../../shared/admin/resources/methods/methods.ts";
import { type Surveyed, surveyMethods } from "../../../../shared/admin/resources/methods/survey.ts";
import { TYPE_NAMES } from "../../../../shared/identity/registry.ts";
import type { Method } from "../../../../shared/model/configuration.ts";
import { oneOf, validate } from "../../../../shared/util/schema.ts";
import { counted } from "../../../../shared/util/text.ts";
import { type ConnectionChoice, connectionChoices } from "../connection-choices.ts";
import { HEALTH_LABELS, healthBadge, reasonOf } from "../view/health.ts";
import { type Content, type Html, html } from "../view/html.ts";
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
  type SortHeading,
  searchBox,
  subline,
  table,
  tabs,
} from "../view/lists.ts";
import { newMethodButton, noMethodsYet } from "../view/method-parts.ts";
import { code, hiddenInputs, link, muted } from "../view/parts.ts";
import { relativeTime, typeLabel } from "../view/words.ts";
import type { AdminVisit, Pages } from "../visit.ts";

type Row = Surveyed<{ characters: number }>;
type Filters = Record<string, string>;

interface Order {
  label: string;
  /** What the order puts first, and what its reverse does. */
  firsts: [ascending: string, descending: string];
  compare(a: Row, b: Row): number;
}

const byName = new Intl.Collator("en", { numeric: true }).compare;

const ORDERS = {
  name: {
    label: "Method",
    firsts: ["Name, A to Z", "Name, Z to A"],
    compare: (a, b) => byName(a.name, b.name),
  },
  health: {
    label: "Health",
    firsts: ["Failing first", "Failing last"],
    compare: (a, b) => HEALTH_STATES.indexOf(a.health) - HEALTH_STATES.indexOf(b.health),
  },
  workloads: {
    label: "Workloads",
    firsts: ["Fewest workloads", "Most workloads"],
    compare: (a, b) => a.workload_count - b.workload_count,
  },
  last_login: {
    label: "Last login",
    firsts: ["Longest unused", "Latest login"],
    compare: ({ last_used_at: a }, { last_used_at: b }) =>
      Number((a ?? "") > (b ?? "")) - Number((a ?? "") < (b ?? "")),
  },
} satisfies Record<string, Order>;

/** A minus reverses it. */
const SORTS = Object.entries(ORDERS).flatMap(([name, { firsts }]) => [
  [name, firsts[0]] as const,
  [`-${name}`, firsts[1]] as const,
]);
const sortField = v.optional(oneOf(SORTS.map(([value]) => value)));

function sorted(rows: Row[], sort: string | undefined): Row[] {
  if (!sort) return rows;
  const { compare }: Order = ORDERS[sort.replace("-", "") as keyof typeof ORDERS];
  return rows.sort(sort.startsWith("-") ? (a, b) => compare(b, a) : compare);
}

const MAX_BATCH_CHARACTERS = 8 * 1024 * 1024;

/** Usually one. But fifty records can be 50 MB, and those are read a few at a time. */
function* batchesOf(rows: Row[]): Generator<Row[]> {
  let [start, characters] = [0, 0];
  for (const [index, row] of rows.entries()) {
    characters += row.characters;
    if (characters < MAX_BATCH_CHARACTERS && index < rows.length - 1) continue;
    yield rows.slice(start, index + 1);
    [start, characters] = [index + 1, 0];
  }
}

export function addMethodList(pages: Pages): void {
  pages("GET", "/methods", "read", async (visit) => {
    const { services } = visit;
    const filters = filtersOf(
      visit,
      "q",
      "type",
      "tag",
      "app_connection_id",
      "health",
      "unused_since",
      "too_wide",
      "sort",
    );
    const { sort, ...parameters } = filters;
    // Here the cursor counts rows, because the order is not that of the ids.
    const { health, cursor: skipped = 0, ...query } = validate(methodQuery, parameters);
    const connections = new Map((await connectionChoices(services)).map((each) => [each.id, each]));
    const surveyed = await surveyMethods(services, connections, async (method) =>
      matchesRecord(method, query) && (await matchesWidth(method, query))
        ? { characters: JSON.stringify(method).length }
        : undefined,
    );
    const ofAnyHealth = surveyed.filter((row) => matchesHealth(row, query));
    const found = sorted(
      ofAnyHealth.filter((row) => matchesHealth(row, { health })),
      validate(sortField, sort, "sort"),
    );

    const rows: Content[][] = [];
    for (const batch of batchesOf(found.slice(skipped, skipped + PAGE_SIZE)))
      rows.push(...(await methodRows(visit, batch, connections)));

    const isFirstRun = rows.length === 0 && Object.keys(filters).length === 0;
    return page(visit, {
      title: "Methods",
      lead: "A method says which workloads may log in, and what their tokens grant.",
      actions: !isFirstRun && newMethodButton(visit),
      body: isFirstRun
        ? noMethodsYet(visit)
        : [
            healthTabs(visit, filters, ofAnyHealth),
            filtersBar(visit, filters, connections),
            rows.length > 0 ? table(headings(visit, filters), rows) : noMatch(visit, "methods"),
            found.length > PAGE_SIZE &&
              rows.length > 0 &&
              html`<p class="lead">${skipped + 1} to ${skipped + rows.length} of ${counted(found.length, "method")}</p>`,
            pager(visit, filters, skipped + PAGE_SIZE < found.length ? String(skipped + PAGE_SIZE) : null),
          ],
    });
  });
}

function healthTabs({ url }: AdminVisit, { cursor, ...filters }: Filters, rows: Row[]): Html {
  return tabs(
    "Health",
    [undefined, ...HEALTH_STATES].map((health) => ({
      href: url("/methods", { ...filters, health }),
      label: health ? HEALTH_LABELS[health][1] : "All",
      count: rows.filter((row) => matchesHealth(row, { health })).length,
      isCurrent: filters.health === health,
    })),
  );
}

function filtersBar(
  visit: AdminVisit,
  filters: Filters,
  connections: Map<number, ConnectionChoice>,
): Content {
  const { cursor, too_wide, ...others } = filters;
  const controls = [
    searchBox("q", "Search", filters.q, "Name, client ID, rule"),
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
    filterInput("unused_since", "Unused since (UTC)", filters.unused_since?.slice(0, 10), "date"),
    filterSelect("sort", "Order", filters.sort, SORTS, "Oldest first"),
    hiddenInputs({ health: filters.health, too_wide }),
  ];
  return [
    filterBar(visit, controls),
    too_wide === "true" &&
      html`<p class="lead">Only those whose rules may admit far more than is meant. ${link(visit.url("/methods", others), "Show the others too")}</p>`,
  ];
}

function headings({ url }: AdminVisit, { cursor, ...filters }: Filters): (string | SortHeading)[] {
  const by = (name: keyof typeof ORDERS, first = name as string): SortHeading => {
    const direction =
      filters.sort === name ? "ascending" : filters.sort === `-${name}` ? "descending" : undefined;
    const sort = direction ? (direction === "ascending" ? `-${name}` : name) : first;
    return { label: ORDERS[name].label, href: url("/methods", { ...filters, sort }), direction };
  };
  return [by("name"), "Admits", by("health"), by("workloads", "-workloads"), by("last_login", "-last_login")];
}

async function methodRows(
  visit: AdminVisit,
  rows: Row[],
  connections: Map<number, ConnectionChoice>,
): Promise<Content[][]> {
  const { services, url } = visit;
  const records = await readItems(
    services.store,
    methods.prefix,
    rows.map(({ id }) => id),
  );
  const warnings = await warningsOf(records, await connectionsOf(records, services), services);
  return records.map((method, index) => {
    const { id, name, tags, type, app_connection_id } = method;
    const row = rows.find((each) => each.id === id) as Row;
    const tagLinks = tags.map((tag) => html` <a class="tag" href="${url("/methods", { tag })}">${tag}</a>`);
    return [
      rowLink(url(`/methods/${id}`), name, [
        `${typeLabel(type)} · ${connections.get(app_connection_id)?.name ?? ""}`,
        tagLinks,
      ]),
      admitted(method),
      [healthBadge(row), subline(troubleOf(visit, row, warnings[index]?.length ?? 0))],
      row.workload_count > 0 ? link(url("/workloads", { method_id: id }), row.workload_count) : muted("0"),
      row.last_used_at ? relativeTime(row.last_used_at, services.now()) : muted("never"),
    ];
  });
}

function troubleOf(
  { url }: AdminVisit,
  { health, last_failure, last_error }: Row,
  warnings: number,
): Content {
  if (health === "failing" && last_failure)
    return link(url(`/refusals/${last_failure.request_id}`), reasonOf(last_failure));
  // It may be a stranger's junk, or the method's own workloads after their keys have changed.
  const unverified = health !== "disabled" && last_error && !last_error.claims_verified;
  return [
    warnings > 0 && html`<span>${counted(warnings, "warning")}</span> `,
    unverified && link(url(`/refusals/${last_error.request_id}`), "Unverified refusal"),
  ];
}

function admitted(method: Method): Content {
  const { rules, more } = whomItAdmits(method, { maxRules: 3, maxEntries: 2 });
  const lines = rules.map(
    ({ name, entries, areExcluded, more: others }) =>
      html`<li>${muted(name)} ${areExcluded && "anything but "}${entries.map((entry, index) => [index > 0 && muted(" or "), code(entry)])}${others > 0 && muted(` or ${others} more`)}</li>`,
  );
  return html`<ul class="entries admits">${lines}${more > 0 && html`<li>${muted(`and ${counted(more, "more rule")}`)}</li>`}</ul>`;
}
