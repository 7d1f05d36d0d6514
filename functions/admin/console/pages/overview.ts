import { countByDay, REMEMBERED_DAYS } from "../../../../shared/activity/roster.ts";
import { coverageOf, readRetention } from "../../../../shared/admin/activity/workloads.ts";
import { waitingApprovals } from "../../../../shared/admin/changes/approval-records.ts";
import {
  EXPIRY_WARNING_DAYS,
  type Expiring,
  expiringAdminsAndBlocks,
  expiringIn,
} from "../../../../shared/admin/resources/expiring.ts";
import { isTooWide, matchesHealth } from "../../../../shared/admin/resources/methods/filters.ts";
import { surveyMethods } from "../../../../shared/admin/resources/methods/survey.ts";
import { METHODS } from "../../../../shared/model/configuration.ts";
import { scan } from "../../../../shared/store/record-io.ts";
import { excerpt } from "../../../../shared/util/redaction.ts";
import { counted } from "../../../../shared/util/text.ts";
import { DAY_MS, dayOf, isoTime } from "../../../../shared/util/time.ts";
import { connectionChoices } from "../connection-choices.ts";
import { dailyChart } from "../view/chart.ts";
import { reasonOf } from "../view/health.ts";
import { type Content, type Html, html } from "../view/html.ts";
import { page } from "../view/layout.ts";
import { filtersOf, PAGE_SIZE, pager, rowLink, table } from "../view/lists.ts";
import { newMethodButton, noMethodsYet } from "../view/method-parts.ts";
import { callout, emptyState, link, muted, section, type Tone } from "../view/parts.ts";
import { capitalised, relativeTime } from "../view/words.ts";
import type { AdminVisit, Pages } from "../visit.ts";

const UNUSED_DAYS = 30;
const ITEMS_A_CARD = 3;

export function addOverviewPages(pages: Pages): void {
  pages("GET", "", "read", overviewPage);
  pages("GET", "/expiring", "read", expiringPage);
}

interface Card<Item> {
  title: string;
  href: string;
  /** When there are any. */
  tone: Tone;
  items: Item[];
  show(item: Item): Content;
  whenNone: string;
}

function card<Item>({ title, href, tone, items, show, whenNone }: Card<Item>): Html {
  const shown = items.slice(0, ITEMS_A_CARD).map((item) => html`<li>${show(item)}</li>`);
  return html`<section class="card ${items.length > 0 ? tone : "quiet"}">
<h2><a href="${href}"><span class="figure">${items.length.toLocaleString("en")}</span> ${title}</a></h2>
${items.length > 0 ? html`<ul>${shown}</ul>` : html`<p>${muted(whenNone)}</p>`}</section>`;
}

async function overviewPage(visit: AdminVisit): Promise<Response> {
  const { services, url } = visit;
  const now = services.now();
  const today = dayOf(now);
  const [choices, retention, waiting, expiring] = await Promise.all([
    connectionChoices(services),
    readRetention(services),
    waitingApprovals(services),
    expiringAdminsAndBlocks(services),
  ]);
  const activeByDay = Array.from({ length: Math.min(retention.days, REMEMBERED_DAYS) }, () => 0);
  let someLeftOut = false;
  const all = await surveyMethods(
    services,
    new Map(choices.map((each) => [each.id, each])),
    async (method) => {
      expiring.push(...(await expiringIn(method, services)));
      return { isWide: await isTooWide(method) };
    },
    (roster) => {
      someLeftOut ||= roster.left_out_on !== undefined;
      countByDay(roster, today, activeByDay);
    },
  );

  const unused_since = isoTime(now - UNUSED_DAYS * DAY_MS).slice(0, 10);
  const methodLink = ({ id, name }: (typeof all)[number], detail: Content): Html =>
    rowLink(url(`/methods/${id}`), name, detail);
  const cards = [
    card({
      title: "Failing",
      href: url("/methods", { health: "failing" }),
      tone: "bad",
      items: all
        .filter(({ health }) => health === "failing")
        .sort((a, b) => Date.parse(b.last_failure?.time ?? "") - Date.parse(a.last_failure?.time ?? "")),
      show: (method) => methodLink(method, method.last_failure && reasonOf(method.last_failure)),
      whenNone: "No method is failing.",
    }),
    card({
      title: "Waiting for approval",
      href: url("/approvals", { status: "pending" }),
      tone: "warn",
      items: waiting,
      show: ({ id, summary, requested_by }) =>
        rowLink(
          url(`/approvals/${id}`),
          capitalised(excerpt(summary, 80)),
          `Asked by ${excerpt(requested_by.name, 80)}`,
        ),
      whenNone: "No change waits.",
    }),
    card({
      title: "Expiring",
      href: url("/expiring"),
      tone: "warn",
      items: expiring.sort(soonestFirst),
      show: (item) =>
        rowLink(
          expiringLink(visit, item),
          item.name,
          html`${item.what}, ${relativeTime(isoTime(item.atMs), now)}`,
        ),
      whenNone: `Nothing ends within ${EXPIRY_WARNING_DAYS} days.`,
    }),
    card({
      title: "Too wide",
      href: url("/methods", { too_wide: "true" }),
      tone: "warn",
      items: all.filter(({ isWide }) => isWide),
      show: (method) =>
        methodLink(
          method,
          method.workload_count > 0
            ? link(url(`/methods/${method.id}/tighten`), "Tighten it")
            : "No workload seen",
        ),
      whenNone: "No rule admits all of an issuer.",
    }),
    card({
      title: "Unused",
      href: url("/methods", { unused_since }),
      tone: "info",
      items: all.filter((method) => matchesHealth(method, { unused_since })),
      show: (method) =>
        methodLink(
          method,
          method.last_used_at ? html`Last login ${relativeTime(method.last_used_at, now)}` : "Never used",
        ),
      whenNone: `Each method has had a login within ${UNUSED_DAYS} days.`,
    }),
  ];

  const workloads = all.reduce((sum, { workload_count }) => sum + workload_count, 0);
  const seen =
    retention.days > 0 &&
    html`, and ${link(url("/workloads"), counted(workloads, "workload"))} in the past ${counted(retention.days, "day")}`;
  return page(visit, {
    title: "Overview",
    lead: all.length > 0 && html`${link(url("/methods"), counted(all.length, "method"))}${seen}.`,
    actions: all.length > 0 && newMethodButton(visit),
    body: [
      all.length === 0 && noMethodsYet(visit),
      html`<div class="attention">${cards}</div>`,
      all.length > 0 &&
        section("Active workloads by day (UTC)", [
          coverageOf(retention, someLeftOut).warnings.map((warning) =>
            callout("info", "This is not everyone", warning),
          ),
          retention.days > 0 && dailyChart("Active workloads by day", activeByDay.toReversed(), today),
        ]),
    ],
  });
}

function soonestFirst(a: Expiring, b: Expiring): number {
  return a.atMs - b.atMs;
}

function expiringLink({ url }: AdminVisit, { kind, id, name }: Expiring): string {
  return kind === "block" ? url("/blocks", { q: /^[!-~]*/.exec(name)?.[0] }) : url(`/${kind}s/${id}`);
}

async function expiringPage(visit: AdminVisit): Promise<Response> {
  const { services } = visit;
  const all = await expiringAdminsAndBlocks(services);
  for await (const { value } of scan(services.store, METHODS, { pageSize: 1000 }))
    all.push(...(await expiringIn(value, services)));
  const filters = filtersOf(visit);
  const skipped = Number(/^\d{1,9}$/.exec(filters.cursor ?? "")?.[0] ?? 0);
  const rows = all
    .sort(soonestFirst)
    .slice(skipped, skipped + PAGE_SIZE)
    .map((item) => [
      rowLink(expiringLink(visit, item), item.name),
      item.what,
      relativeTime(isoTime(item.atMs), services.now()),
    ]);
  return page(visit, {
    title: "Expiring",
    trail: [["", "Overview"]],
    lead: `Admin tokens, blocks, reviewer tokens and methods' CAs that end within ${EXPIRY_WARNING_DAYS} days.`,
    body: [
      rows.length > 0
        ? table(["Name", "What", "Ends"], rows)
        : emptyState("Nothing is expiring", "What has a known end shows up here ahead of it."),
      pager(visit, filters, skipped + PAGE_SIZE < all.length ? String(skipped + PAGE_SIZE) : null),
    ],
  });
}
