import type { Preview, PreviewItem } from "../../../../shared/admin/resources/methods/preview.ts";
import { excerpt } from "../../../../shared/util/redaction.ts";
import { counted } from "../../../../shared/util/text.ts";
import type { Visit } from "../visit.ts";
import { type Content, html } from "./html.ts";
import { subline, table } from "./lists.ts";
import { callout, code, folded, link, muted, section, status } from "./parts.ts";
import { relativeTime } from "./words.ts";

const MAX_ROWS = 50;

function whyRefused({ checks = [] }: PreviewItem): Content {
  return checks.map(
    ({ name, expected, presented }) =>
      html`<p>${code(name)}${subline(html`expects ${code(expected)}, and it has ${code(presented)}`)}</p>`,
  );
}

function subChange({ issued_sub }: PreviewItem): Content {
  return issued_sub && html`${code(issued_sub.after)}${subline(html`was ${code(issued_sub.before)}`)}`;
}

/** Whom a change would lock out, let in, or leave as they are. */
export function previewSection({ services, url }: Visit, preview: Preview): Content {
  const { kept, lost, gained, unknown, still_refused, retention_days, warnings } = preview;
  function list(
    items: PreviewItem[],
    detail?: [heading: string, show: (item: PreviewItem) => Content],
  ): Content {
    const rows = items
      .slice(0, MAX_ROWS)
      .map((item) => [
        [
          code(excerpt(item.subject, 500)),
          subline(item.alias),
          item.method_id && subline(link(url(`/methods/${item.method_id}`), `Of method ${item.method_id}`)),
        ],
        ...(detail ? [detail[1](item)] : []),
        relativeTime(item.last_seen_at, services.now()),
      ]);
    const more = items.length - rows.length;
    return [
      table(["Workload", ...(detail ? [detail[0]] : []), "Last seen"], rows),
      more > 0 && html`<p class="lead">And ${more} more.</p>`,
    ];
  }
  const open = (heading: string, items: PreviewItem[], detail?: Parameters<typeof list>[1]): Content =>
    items.length > 0 && [html`<h3>${heading}</h3>`, list(items, detail)];
  const renamed = [...kept, ...unknown].filter(({ issued_sub }) => issued_sub);
  const isEmpty = [kept, lost, gained, unknown, still_refused].every(({ length }) => length === 0);

  return html`<div class="preview">${section(
    "What this does to real logins",
    [
      warnings.map((warning) => callout("warn", "This may not be everyone", warning)),
      isEmpty
        ? retention_days > 0 &&
          html`<p>${muted("No workload has logged in or tried to in that time, so there is nothing to try it on.")}</p>`
        : html`<p class="tally">${[
            status(lost.length > 0 ? "bad" : "quiet", `${lost.length} lost`),
            status(kept.length > 0 ? "good" : "quiet", `${kept.length} kept`),
            status(gained.length > 0 ? "info" : "quiet", `${gained.length} gained`),
            status(unknown.length > 0 ? "warn" : "quiet", `${unknown.length} unknown`),
          ].map((each) => [each, " "])}</p>`,
      open("Lost: these log in now, and would be refused", lost, ["Fails", whyRefused]),
      open("Unknown: only a real login can tell", unknown, ["Why", ({ reason }) => reason]),
      open("Gained: these are refused now, and would get in", gained),
      open("Their tokens get another sub", renamed, ["New sub", subChange]),
      kept.length > 0 && folded(`Kept: ${counted(kept.length, "workload")}`, list(kept)),
      still_refused.length > 0 &&
        folded(
          `Refused before and after: ${counted(still_refused.length, "workload")}`,
          list(still_refused, ["Fails", whyRefused]),
        ),
    ],
    retention_days > 0 &&
      `Tried on each subject's last recorded login of the past ${counted(retention_days, "day")}, and on the latest refusals.`,
  )}</div>`;
}
