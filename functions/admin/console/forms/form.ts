import { sleep } from "../../../../shared/util/async.ts";
import { RequestError } from "../../../../shared/util/errors.ts";
import { type Content, type Html, html } from "../view/html.ts";
import { type Page, page } from "../view/layout.ts";
import { hiddenInputs, link, linkButton, postForm } from "../view/parts.ts";
import type { AdminVisit } from "../visit.ts";
import { control } from "./controls.ts";
import { fieldsOf, type Section } from "./fields.ts";
import { describeProblem, problemsIn } from "./problems.ts";
import { claimRows, withoutSecrets } from "./values.ts";

export interface Form extends Pick<Page, "title" | "trail" | "lead"> {
  /** Above the fields. */
  intro?: Content;
  action: string;
  hidden?: Record<string, string | number>;
  sections: Section[];
  submit: string;
  /** Adds a button that posts the form with `preview` set. */
  hasPreview?: boolean;
  /** Above the fields too, right under what the intro asks to be read. */
  repeatsActions?: boolean;
  cancel: string;
}

export function formPage(
  visit: AdminVisit,
  form: Form,
  values: URLSearchParams,
  error?: RequestError,
): Promise<Response> {
  const { title, trail, lead, intro } = form;
  const body = html`${intro}${formMarkup(visit, form, values, error)}`;
  return page(visit, { title, trail, lead, body, isNarrow: true, status: error?.status });
}

/** Runs `save`. If the API refuses what was typed, the form comes back with it, and with the fields marked. */
export async function submitForm(
  visit: AdminVisit,
  form: Form,
  save: () => Promise<Response>,
): Promise<Response> {
  try {
    return await save();
  } catch (error) {
    if (!(error instanceof RequestError && [400, 409, 412].includes(error.status))) throw error;
    // Judging a form of 1 MiB and showing it again are both long work, so other requests run in between.
    await sleep(0);
    return formPage(visit, form, keptValues(visit, form), error);
  }
}

export function keptValues({ form: posted, session }: AdminVisit, { sections }: Form): URLSearchParams {
  return withoutSecrets(fieldsOf(sections), posted, session.token);
}

export function formMarkup(
  visit: AdminVisit,
  form: Form,
  values: URLSearchParams,
  error?: RequestError,
): Html {
  const { action, hidden = {}, sections, submit, hasPreview, repeatsActions, cancel } = form;
  const labels = new Map([
    ...sections.flatMap(({ path, title }) => (path ? [[path, title] as const] : [])),
    ...fieldsOf(sections).map(({ path, label }) => [path, label] as const),
  ]);
  const problems = problemsIn(error?.message ?? "", [...labels.keys()]).map((problem) => ({
    path: problem.path,
    text: describeProblem(problem, labels.get(problem.path ?? "")),
  }));
  for (const { path, label } of error || hasPreview ? fieldsOf(sections) : []) {
    if (visit.form.get(path) && !values.get(path))
      problems.push({ path, text: `${label}: was emptied, because a secret is never shown again.` });
  }
  const errorsAt = (path: string | undefined): string[] =>
    problems.filter((problem) => path && problem.path === path).map(({ text }) => text);

  const summary =
    error?.status === 412
      ? html`<strong>Someone changed this while you were editing</strong>
<p>Nothing was saved. What you typed is below: copy what you need, and ${link(visit.url(action), "start from the current version")}.</p>`
      : html`<strong>${error ? "That did not work" : "Before you save"}</strong>
<ul>${problems.map(({ path, text }) => html`<li>${path ? link(`#${path}`, text) : text}</li>`)}</ul>`;

  const actions = html`<div class="actions"><button class="primary">${submit}</button>${hasPreview && html`<button name="preview" value="true">Preview</button>`}${linkButton(visit.url(cancel), "Cancel")}</div>`;
  const content = html`${hiddenInputs(hidden)}
${(error || (hasPreview && problems.length > 0)) && html`<div class="callout bad" role="alert" tabindex="-1" autofocus>${summary}</div>`}
${repeatsActions && actions}
${sections.map((section) => sectionMarkup(section, values, errorsAt))}
${actions}`;
  return postForm(visit, action, content);
}

function sectionMarkup(
  { title, lead, path, isFolded, fields }: Section,
  values: URLSearchParams,
  errorsAt: (path: string | undefined) => string[],
): Html {
  const body = html`${lead && html`<p class="lead">${lead}</p>`}
${errorsAt(path).map((error) => html`<p class="error" id="${path}">${error}</p>`)}
${fields.map((field) => control(field, values, errorsAt(field.path)))}`;
  if (!isFolded) return html`<div class="card group">${title && html`<h2>${title}</h2>`}${body}</div>`;
  const isInUse = fields.some(
    ({ path, isStored, presetValue = "" }) =>
      isStored ||
      (values.get(path) ?? "") !== presetValue ||
      claimRows(path, values).length > 0 ||
      errorsAt(path).length > 0,
  );
  return html`<details class="card group fold"${isInUse && html` open`}><summary>${title}</summary>${body}</details>`;
}
