import { BOOKKEEPING } from "../../../../shared/model/configuration.ts";
import { hasOperator, readRule } from "../../../../shared/policy/claim-rule.ts";
import { sleep } from "../../../../shared/util/async.ts";
import { canonicalJson, isObject, isSameJson, type JsonObject } from "../../../../shared/util/json.ts";
import { type Content, type Html, html, multiline } from "./html.ts";
import { markDifference } from "./marks.ts";
import { facts, folded, muted } from "./parts.ts";
import { OPERATOR_LABELS } from "./words.ts";

/** Reaches each claim rule. Only a pasted key set can be deeper or larger, and it is then shown as JSON. */
const MAX_PATH_STEPS = 3;
const MAX_PARTS = 2500;
/** Marking words and placing line breaks cost far more than showing the text does. */
const MAX_MARKED_ROWS = 50;
const MAX_BREAKS = 8;

function canTakeApart(value: unknown): value is JsonObject {
  if (!isObject(value)) return false;
  const parts = Object.values(value).reduce<number>(
    (sum, inner) => sum + 1 + (Array.isArray(inner) ? inner.length : 0),
    0,
  );
  return parts > 0 && parts <= MAX_PARTS;
}

/** Each value by its path. Lists stay whole. */
function flatten(record: JsonObject | null, prefix = "", steps = 1): Map<string, unknown> {
  return new Map(
    Object.entries(record ?? {}).flatMap(([name, value]): [string, unknown][] => {
      if (value === undefined || (prefix === "" && BOOKKEEPING.includes(name))) return [];
      // Quoted, so that the name "a.b" and a nested b cannot hide each other.
      const path = prefix + (/^[\w-]+$/.test(name) ? name : JSON.stringify(name));
      return steps < MAX_PATH_STEPS && canTakeApart(value)
        ? [...flatten(value, `${path}.`, steps + 1)]
        : [[path, value]];
    }),
  );
}

export function changedPaths(before: JsonObject | null, after: JsonObject | null): string[] {
  return differingPaths(flatten(before), flatten(after));
}

function differingPaths(old: Map<string, unknown>, current: Map<string, unknown>): string[] {
  return [...new Set([...old.keys(), ...current.keys()])].filter(
    (path) => !isSameJson(old.get(path), current.get(path)),
  );
}

/** With `other`, the entries of a list that it lacks are marked. */
export function showValue(path: string, value: unknown, other?: unknown): Content {
  // "Not set" would read as no scopes, which is the opposite.
  if (path === "scopes" && value === null) return "all of the connection's";
  if (value === undefined || value === null || value === "") return muted("not set");
  if (path.startsWith("config.custom_claim_rules.") && hasOperator(value)) {
    const { operator, entries } = readRule(value);
    const was = hasOperator(other) ? readRule(other) : undefined;
    // Under another operator, the same entry means something else.
    const kept = was?.operator === operator ? was.entries : other && [];
    return html`<strong>${OPERATOR_LABELS[operator]}</strong>${showValue("", entries, kept)}`;
  }
  if (!Array.isArray(value)) return html`<code>${textOf(value)}</code>`;
  if (value.length === 0) return muted("none");
  const kept = new Set([other ?? value].flat().map(canonicalJson));
  const entries = value.map((entry: unknown) =>
    kept.has(canonicalJson(entry)) ? textOf(entry) : html`<mark>${textOf(entry)}</mark>`,
  );
  return html`<ul class="entries">${entries.map((entry) => html`<li><code>${entry}</code></li>`)}</ul>`;
}

function textOf(value: unknown): Content {
  if (typeof value !== "string") return JSON.stringify(value);
  return value.startsWith("-----BEGIN ") ? multiline(value.trimEnd()) : value;
}

/** A long path breaks after a dot. */
function showPath(path: string): Html {
  const steps = path.split(/(?<=\.)/, MAX_BREAKS);
  return html`<code>${steps.map((step) => html`${step}<wbr>`)}${path.slice(steps.join("").length)}</code>`;
}

function valueList(values: [path: string, value: unknown][]): Html {
  return facts(values.map(([path, value]) => [showPath(path), showValue(path, value)]));
}

/** What a change does: the fields that differ, side by side. A creation or deletion shows the whole record. */
export async function difference(before: JsonObject | null, after: JsonObject | null): Promise<Html> {
  // Reading two records of 1 MB, comparing them and showing them are each long work, so others run in between.
  await sleep(0);
  const [old, current] = [flatten(before), flatten(after)];
  if (!before || !after) {
    return html`<p class="lead">${after ? "The new record:" : "The record that is removed:"}</p>${valueList([...old, ...current])}`;
  }
  const changed = new Set(differingPaths(old, current));
  await sleep(0);
  const rows = [...changed].map((path) => {
    const [was, becomes] = [old.get(path), current.get(path)];
    const areLines =
      changed.size <= MAX_MARKED_ROWS &&
      [was, becomes].every((value) => typeof value === "string" && /^.+$/.test(value));
    const [left, right] = areLines
      ? markDifference(String(was), String(becomes)).map((text) => html`<code>${text}</code>`)
      : [showValue(path, was, becomes), showValue(path, becomes, was)];
    return html`<tr><th scope="row">${showPath(path)}</th>
<td class="before" data-label="Before">${left}</td><td class="after" data-label="After">${right}</td></tr>`;
  });
  const same = [...current].filter(([path]) => !changed.has(path));
  return html`${
    rows.length === 0
      ? html`<p class="lead">No field that can be shown differs. Secrets never are shown.</p>`
      : html`<div class="card"><table class="compare">
<thead><tr><th scope="col">Field</th><th scope="col">Before</th><th scope="col">After</th></tr></thead>
<tbody>${rows}</tbody></table></div>`
  }${same.length > 0 && folded("Unchanged fields", valueList(same))}`;
}
