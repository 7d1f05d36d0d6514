import type { RefusalRecord } from "../../../../shared/activity/login-records.ts";
import { feedQuery, getRefusal, refusalFeed } from "../../../../shared/admin/activity/refusals.ts";
import { methods } from "../../../../shared/admin/resources/methods/methods.ts";
import { RequestError } from "../../../../shared/util/errors.ts";
import { validate } from "../../../../shared/util/schema.ts";
import { methodLinks } from "../method-names.ts";
import { redirect } from "../replies.ts";
import { checkTable, failedChecks, presentedLabelFor, UNVERIFIED_WARNING } from "../view/checks.ts";
import { reasonOf, refusalTable } from "../view/health.ts";
import { html } from "../view/html.ts";
import { page } from "../view/layout.ts";
import { filterBar, filtersOf, PAGE_SIZE, pager, searchBox, tabs } from "../view/lists.ts";
import { trailToMethod } from "../view/method-parts.ts";
import {
  callout,
  code,
  copyable,
  emptyState,
  link,
  linkButton,
  section,
  status,
  type Tone,
} from "../view/parts.ts";
import { relativeTime } from "../view/words.ts";
import type { AdminVisit, Pages } from "../visit.ts";

const REQUEST_ID = /[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}/;

/** People paste the id, the link, or the whole reply, with whatever a log put around it. */
function requestIdIn(text: string | undefined): string | undefined {
  return REQUEST_ID.exec(text?.toLowerCase() ?? "")?.[0];
}

export function addRefusalPages(pages: Pages): void {
  pages("GET", "/refusals", "read", async (visit) => {
    const sought = visit.c.req.query("q");
    const id = requestIdIn(sought);
    if (id) return redirect(visit, `/refusals/${id}`);

    const filters = filtersOf(visit, "verified");
    const { items, next_cursor } = await refusalFeed(
      visit.services,
      validate(feedQuery, { ...filters, limit: PAGE_SIZE }),
    );
    const linkTo = await methodLinks(
      visit,
      items.map(({ method_id }) => method_id),
    );
    const views = [
      ["All", undefined],
      ["Verified", "true"],
      ["Unverified", "false"],
    ].map(([label = "", verified]) => ({
      label,
      href: visit.url("/refusals", { verified }),
      isCurrent: filters.verified === verified,
    }));
    return page(visit, {
      title: "Refusals",
      lead: "The latest 20 of each method, newest first. An unverified one can come from anyone.",
      body: [
        sought &&
          callout(
            "warn",
            "There is no request id in that",
            html`One looks like ${code("3f2a9c1e-7b40-4d8a-9e15-c06b2d7f8a34")}.`,
          ),
        filterBar(
          visit,
          searchBox("q", "Find a refusal", undefined, "Request id, or the link from the 401"),
          "Find",
        ),
        tabs("Kinds of refusal", views),
        items.length > 0
          ? refusalTable(visit, items, ({ method_id }) => linkTo(method_id))
          : emptyState("None lately", "When a login fails, the reason shows up here, check by check."),
        pager(visit, filters, next_cursor),
      ],
    });
  });

  pages("GET", "/refusals/:request_id", "read", async (visit) => {
    const id = requestIdIn(visit.c.req.param("request_id"));
    const refusal = await getRefusal(visit.services, id ?? "").catch((error: unknown) => {
      if (error instanceof RequestError && error.status === 404) return undefined;
      throw error;
    });
    return refusal ? refusalPage(visit, refusal) : notKeptPage(visit, id);
  });
}

const OUTCOMES: Partial<Record<RefusalRecord["outcome"], [Tone, string]>> = {
  unavailable: ["warn", "Unavailable · 503"],
  limited: ["warn", "Rate limited · 429"],
};

async function refusalPage(visit: AdminVisit, refusal: RefusalRecord): Promise<Response> {
  const { services, url, canWrite } = visit;
  const { method_id, checks, claims_verified, time } = refusal;
  const method = method_id === null ? undefined : await methods.load(services, method_id);
  const home = `/methods/${method_id}`;
  const label = presentedLabelFor(claims_verified);
  const target = method
    ? html`A login to ${link(url(home), method.name)}`
    : method_id === null
      ? "A login that named no known method"
      : `A login to method ${method_id}, which has been deleted,`;

  return page(visit, {
    title: reasonOf(refusal),
    trail: method ? trailToMethod(method) : [["/refusals", "Refusals"]],
    badge: status(...(OUTCOMES[refusal.outcome] ?? ["bad", "Refused · 401"])),
    lead: html`${target} failed ${relativeTime(time, services.now())}. ${claims_verified && "Its claims are verified."}`,
    actions: method && [
      linkButton(url(`${home}/dry-run`), "Dry run"),
      canWrite && linkButton(url(`${home}/edit`), "Edit the method", "primary", "e"),
    ],
    body: [
      method &&
        method.updated_at > time &&
        callout("info", "The method has been changed since", "This page shows the rules as they were."),
      !claims_verified && UNVERIFIED_WARNING,
      failedChecks(checks, label),
      section("All checks, in order", checkTable(checks, label)),
      html`<p class="muted">Request id ${copyable(refusal.request_id, "the request id")}</p>`,
    ],
  });
}

function notKeptPage(visit: AdminVisit, id: string | undefined): Promise<Response> {
  return page(visit, {
    title: "No record of this request",
    trail: [["/refusals", "Refusals"]],
    body: emptyState(
      id ? "The log has every login" : "This is not a whole request id",
      id
        ? html`Each method keeps its latest 20 refusals for up to 30 days, and a flood is sampled. Have the workload try again, or search the log for ${copyable(id, "the request id")}`
        : "The link may have been cut short. Copy it again from the reply.",
      linkButton(visit.url("/methods", { health: "failing" }), "See the failing methods"),
    ),
    status: 404,
  });
}
