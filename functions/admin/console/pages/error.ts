import { type PublicError, requestIdOf } from "../../../http/app.ts";
import { html } from "../view/html.ts";
import { areaOf, page } from "../view/layout.ts";
import { copyable, linkButton } from "../view/parts.ts";
import { pathOf, type Visit } from "../visit.ts";

const TITLES: Record<number, string> = {
  403: "Not allowed",
  404: "Not found",
  412: "Changed in the meantime",
  413: "Too large",
  503: "Unavailable",
};

/** A block and a key are shown only in their lists. */
const RECORD_WITH_PAGE = /^\/(?:methods|connections|approvals|admins)\/\d+/;

export function errorPage(visit: Visit, { status, message, headers }: PublicError): Promise<Response> {
  const path = pathOf(visit);
  // After an action that failed, back to the record that it was for.
  const record = visit.c.req.method === "POST" && status !== 404 && RECORD_WITH_PAGE.exec(path)?.[0];
  return page(visit, {
    title: TITLES[status] ?? "That did not work",
    lead:
      status === 412
        ? "Someone changed this after you opened it, so nothing was done. Look at it again."
        : message,
    body: html`<p>${linkButton(visit.url(record || (areaOf(visit)?.path ?? "")), "Go back")}</p>
<p class="muted">Request id ${copyable(requestIdOf(visit.c), "the request id")}</p>`,
    isNarrow: true,
    status,
    headers,
  });
}
