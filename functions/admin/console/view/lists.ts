import { queryOf } from "../../api.ts";
import { pathOf, type Visit } from "../visit.ts";
import { attributes, type Content, type Html, html } from "./html.ts";
import { emptyState, link, linkButton } from "./parts.ts";

export const PAGE_SIZE = 50;

/** The named parameters of the URL, and the cursor. Others, such as a link tracker's, are no mistake here. */
export function filtersOf({ c }: Visit, ...names: string[]): Record<string, string> {
  return Object.fromEntries(
    Object.entries(queryOf(c)).filter(([name]) => [...names, "cursor"].includes(name)),
  );
}

/** A heading that sorts the list by its column. */
export interface SortHeading {
  label: string;
  href: string;
  /** Set while the list is sorted by it. */
  direction: "ascending" | "descending" | undefined;
}

function headingOf(heading: string | SortHeading): Html {
  if (typeof heading === "string") return html`<th scope="col">${heading}</th>`;
  return html`<th scope="col"${attributes({ "aria-sort": heading.direction })}>${link(heading.href, heading.label)}</th>`;
}

/** At phone width each row becomes a block, and its cells are labelled by their heading. */
export function table(headings: (string | SortHeading)[], rows: Content[][]): Html {
  const labels = headings.map((heading) => (typeof heading === "string" ? heading : heading.label));
  const cell = (content: Content, index: number): Html =>
    html`<td data-label="${labels[index]}"><div>${content}</div></td>`;
  return html`<div class="card"><table class="list">
<thead><tr>${headings.map(headingOf)}</tr></thead>
<tbody>${rows.map((row) => html`<tr>${row.map(cell)}</tr>`)}</tbody></table></div>`;
}

/** The link that `j` and `k` move between. */
export function rowLink(href: string, title: Content, detail?: Content): Html {
  return html`<a class="row-link" href="${href}">${title}</a>${subline(detail)}`;
}

export function subline(text: Content): Content {
  return text && html`<span class="subline">${text}</span>`;
}

export type Option = readonly [value: string, label: string];

export function options(all: readonly Option[], chosen: string | undefined): Html {
  return html`${all.map(([value, label]) => html`<option${attributes({ value, selected: value === chosen })}>${label}</option>`)}`;
}

export function searchBox(name: string, label: string, value: string | undefined, placeholder: string): Html {
  return html`<label class="search">${label}<input${attributes({ id: "search", type: "search", name, value, placeholder })} autocomplete="off" spellcheck="false"></label>`;
}

export function filterInput(name: string, label: string, value: string | undefined, type = "text"): Html {
  return html`<label>${label}<input${attributes({ type, name, value })} autocomplete="off" spellcheck="false"></label>`;
}

/** A value from the URL that is not among the options still filters, so it is shown too. */
export function filterSelect(
  name: string,
  label: string,
  value: string | undefined,
  all: Option[],
  unset = "Any",
): Html {
  const unlisted: Option[] = value && !all.some(([known]) => known === value) ? [[value, value]] : [];
  return html`<label>${label}<select name="${name}">${options([["", unset], ...all, ...unlisted], value)}</select></label>`;
}

export function filterBar(visit: Visit, controls: Content, submit = "Filter"): Html {
  return html`<form class="filters" role="search" action="${visit.url(pathOf(visit))}">${controls}<button>${submit}</button></form>`;
}

/** Views of one list, of which one is shown. */
export function tabs(
  name: string,
  all: { href: string; label: string; count?: number; isCurrent: boolean }[],
): Html {
  const links = all.map(
    ({ href, label, count, isCurrent }) =>
      html`<a href="${href}"${attributes({ "aria-current": isCurrent && "true" })}>${label}${count !== undefined && html` <span>${count.toLocaleString("en")}</span>`}</a>`,
  );
  return html`<nav class="tabs" aria-label="${name}">${links}</nav>`;
}

export function noMatch(visit: Visit, plural: string): Html {
  return emptyState(
    `No ${plural} match`,
    html`Try fewer filters, or ${link(visit.url(pathOf(visit)), "clear them all")}.`,
  );
}

export function pager(
  visit: Visit,
  { cursor, ...filters }: Record<string, string>,
  next: string | null,
): Content {
  const at = (position?: string): string => visit.url(pathOf(visit), { ...filters, cursor: position });
  return (
    (cursor || next) &&
    html`<nav class="pager" aria-label="Pages">${cursor && linkButton(at(), "First page")}${next && linkButton(at(next), "Next page")}</nav>`
  );
}
