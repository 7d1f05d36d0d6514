import type { Actor } from "../../../../shared/admin/access/actor.ts";
import type { AdminVisit } from "../visit.ts";
import { attributes, type Content, type Html, html, multiline } from "./html.ts";
import { spaced } from "./words.ts";

export type Tone = "good" | "bad" | "warn" | "info" | "quiet";

/** Always with words: colour alone says nothing to some readers. */
export function status(tone: Tone, text: string): Html {
  return html`<span class="status ${tone}">${text}</span>`;
}

export function callout(tone: Tone, title: Content, body?: Content): Html {
  return html`<div class="callout ${tone}"><strong>${title}</strong>${body && html`<div>${body}</div>`}</div>`;
}

export function warningCallouts(warnings: string[] = []): Content {
  return warnings.map((warning) => callout("warn", "Warning", warning));
}

export function muted(text: Content): Html {
  return html`<span class="muted">${text}</span>`;
}

export function code(text: string): Html {
  return html`<code>${text}</code>`;
}

/** For the product's own words, in which `backticks` mark code. */
export function withCode(text: string): Html {
  return html`${text.split("`").map((part, index) => (index % 2 === 1 ? code(part) : part))}`;
}

export function chips(texts: string[]): Html {
  if (texts.length === 0) return muted("none");
  return html`<span class="chips">${texts.map((text) => html`<code>${text}</code> `)}</span>`;
}

export function link(href: string, text: Content): Html {
  return html`<a href="${href}">${text}</a>`;
}

export function linkButton(href: string, label: string, look?: "primary", shortcut?: string): Html {
  return html`<a class="button ${look}" href="${href}"${attributes({ "data-key": shortcut })}>${label}</a>`;
}

/** The script shows the button, which copies the text before it. */
function copyButton(what: string): Html {
  return html`<button type="button" class="small" data-copy aria-label="Copy ${what}" hidden>Copy</button>`;
}

export function copyable(text: string, what: string): Html {
  return html`<span class="copyable"><code>${text}</code>${copyButton(what)}</span>`;
}

export function codeBlock(text: string, what: string): Html {
  return html`<div class="code-block"><pre>${multiline(text)}</pre>${copyButton(what)}</div>`;
}

export function folded(summary: Content, body: Content): Html {
  return html`<details class="more"><summary>${summary}</summary>${body}</details>`;
}

export function section(title: string, body: Content, lead?: Content): Html {
  return html`<section><h2>${title}</h2>${lead && html`<p class="lead">${lead}</p>`}${body}</section>`;
}

/** A fact with no value is left out. */
export function facts(rows: [name: Content, value: Content][]): Html {
  const shown = rows.filter(([, value]) => value || value === 0);
  return html`<dl class="facts card">${shown.map(([name, value]) => html`<div><dt>${name}</dt><dd>${value}</dd></div>`)}</dl>`;
}

export function tiles(entries: { href: string; label: string; summary: string }[]): Html {
  const items = entries.map(
    ({ href, label, summary }) =>
      html`<li><a class="card row-link" href="${href}"><strong>${label}</strong> <span>${summary}</span></a></li>`,
  );
  return html`<ul class="tiles">${items}</ul>`;
}

export function emptyState(title: string, text: Content, action?: Content): Html {
  return html`<div class="empty"><strong>${title}</strong><p>${text}</p>${action}</div>`;
}

export function actorName({ kind, name }: Actor): Html {
  return html`${name}${kind === "workload" && html` ${muted("(workload)")}`}`;
}

export function hiddenInputs(values: Record<string, string | number | undefined>): Html {
  const given = Object.entries(values).filter(([, value]) => value !== undefined);
  return html`${given.map(([name, value]) => html`<input type="hidden" name="${name}" value="${value}">`)}`;
}

export function postForm({ url, session }: AdminVisit, path: string, body: Content): Html {
  return html`<form method="post" action="${url(path)}">${hiddenInputs({ csrf: session.csrf })}${body}</form>`;
}

export interface Action {
  path: string;
  label: string;
  look?: "primary" | "danger";
  values?: Record<string, string | number>;
}

export function actionButton(visit: AdminVisit, { path, label, look, values = {} }: Action): Html {
  return postForm(visit, path, html`${hiddenInputs(values)}<button class="${look}">${label}</button>`);
}

/** An action in two steps, with its consequence between them. It needs no script. */
export function confirmed(visit: AdminVisit, opener: string, consequence: Content, action: Action): Html {
  return html`<details class="confirm"><summary>${opener}</summary>
<div><p>${consequence}</p>${actionButton(visit, { look: "danger", ...action })}</div></details>`;
}

const PAGES_BY_RESOURCE = new Map([
  ["method", "/methods"],
  ["method_revocation", "/methods"],
  ["app_connection", "/connections"],
  ["admin", "/admins"],
  ["approval", "/approvals"],
]);

/** "method 7", as a link where that kind of record has a page. */
export function recordLink({ url }: AdminVisit, resource: string, id: number | string): Content {
  const path = PAGES_BY_RESOURCE.get(resource);
  const text = id === resource ? resource : `${spaced(resource)} ${id}`;
  return path ? link(url(`${path}/${Number(id)}`), text) : text;
}
