import type { ApprovalView } from "../../shared/admin/approvals/approval-views.ts";
import { BOOKKEEPING } from "../../shared/model/configuration.ts";
import type { Check } from "../../shared/policy/checks.ts";
import { canonicalJson, isObject } from "../../shared/util/json.ts";
import { showInvisible, showInvisibleInLines } from "../../shared/util/text.ts";

// Names and claims are other people's text. All of it passes through showInvisible before a terminal sees it.

export function visibleJson(value: unknown): string {
  return showInvisibleInLines(JSON.stringify(value, null, 2));
}

export function printJson(value: unknown): void {
  console.log(visibleJson(value));
}

export function printLine(text: string): void {
  console.log(showInvisible(text));
}

export function printWarning(text: string): void {
  console.error(`warning: ${showInvisible(text)}`);
}

function cell(value: unknown): string {
  if (value === null || value === undefined || value === "" || (Array.isArray(value) && value.length === 0))
    return "-";
  if (Array.isArray(value)) return value.map(cell).join(", ");
  return showInvisible(typeof value === "object" ? JSON.stringify(value) : String(value));
}

export type Columns<Row> = Record<string, (row: Row) => unknown>;

export function printTable<Row>(rows: Row[], columns: Columns<Row>): void {
  if (rows.length === 0) console.log("None.");
  else
    printAligned([
      Object.keys(columns),
      ...rows.map((row) => Object.values(columns).map((read) => cell(read(row)))),
    ]);
}

function printAligned(lines: string[][]): void {
  const widths = (lines[0] ?? []).map((_title, column) =>
    lines.reduce((widest, cells) => Math.max(widest, cells[column]?.length ?? 0), 0),
  );
  for (const cells of lines)
    console.log(
      cells
        .map((text, column) => text.padEnd(widths[column] ?? 0))
        .join("  ")
        .trimEnd(),
    );
}

/** A record's fields by their dotted paths. Claims and claim rules stay whole: "a.b" and a nested b would have one path. */
function flatten(value: unknown, path = ""): [path: string, value: unknown][] {
  if (!isObject(value) || path === "token_claims" || path.startsWith("config.custom_claim_rules."))
    return [[path, value]];
  return Object.entries(value).flatMap(([name, inner]) => flatten(inner, path ? `${path}.${name}` : name));
}

export function printRecord({ warnings, ...record }: Record<string, unknown>): void {
  printAligned(flatten(record).map(([path, value]) => [cell(path), cell(value)]));
  for (const warning of Array.isArray(warnings) ? warnings : []) printWarning(String(warning));
}

/** One line for each field that differs. */
export function differences(before: unknown, after: unknown): string[] {
  const [old, wanted] = [new Map(flatten(before ?? {})), new Map(flatten(after ?? {}))];
  const shown = (path: string, value: unknown): string => {
    if (path === "scopes" && value === null) return "(all of the connection's)";
    return value === undefined ? "(not set)" : JSON.stringify(value);
  };
  return [...new Set([...old.keys(), ...wanted.keys()])]
    .filter(
      (path) =>
        !BOOKKEEPING.includes(path) && canonicalJson(old.get(path)) !== canonicalJson(wanted.get(path)),
    )
    .map((path) =>
      showInvisible(`${path}: ${shown(path, old.get(path))} -> ${shown(path, wanted.get(path))}`),
    );
}

export function printHeld({
  id,
  summary,
  warnings = [],
}: Pick<ApprovalView, "id" | "summary" | "warnings">): void {
  for (const warning of warnings) printWarning(warning);
  printLine(
    `Not applied yet: "${summary}" waits for another admin, who runs: tokenferry approvals approve ${id}`,
  );
}

export function printChecks(checks: Check[]): void {
  for (const { name, ok, expected, presented, hint } of checks) {
    printLine(`${ok ? "ok    " : "FAILED"}  ${name}${ok ? `: ${presented}` : ""}`);
    const details = ok
      ? []
      : [`expected   ${expected}`, `presented  ${presented}`, ...(hint ? [`hint       ${hint}`] : [])];
    for (const detail of details) printLine(`          ${detail}`);
  }
}
