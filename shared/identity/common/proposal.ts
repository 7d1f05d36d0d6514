import { type ClaimRule, hasOperator } from "../../policy/claim-rule.ts";
import { escapeRegex, literalOf } from "../../policy/regex-syntax.ts";
import { type Constraint, regexConstraint } from "../../policy/review/constraints.ts";
import { narrowEntries } from "../../policy/review/narrow-entries.ts";
import { fitsInRuleEntry } from "../../policy/review/rule-fields.ts";
import type { Proof } from "../../policy/verified-identity.ts";
import { isSameJson, type JsonObject } from "../../util/json.ts";
import { showInvisible } from "../../util/text.ts";

/** What a type makes of one of its tokens. Fields of `config` that are undefined are left out. */
export interface Proposal {
  name: string;
  config: JsonObject;
  /** What an admin must add or weigh before saving. */
  notes: string[];
}

/** A workload that has logged in, and that the method's rules still admit. */
export type Seen = Pick<Proof, "workload" | "claims">;

export function subjectsOf(seen: Seen[]): string[] {
  return seen.map(({ workload }) => workload.subject);
}

/** An RE2 pattern for this value alone. Rules may not hold invisible characters, so those go by number. */
export function exactRegex(value: string): string {
  const escaped = Array.from(escapeRegex(value), (char) =>
    showInvisible(char) === char ? char : `\\x{${char.codePointAt(0)?.toString(16)}}`,
  );
  return `^${escaped.join("")}$`;
}

/** In place of a rule's regexes. An entry that names just one of the values stays as it was written. */
export function narrowRegexes(values: string[], replaced: Constraint[]): string[] {
  const written = new Map(
    replaced
      .flatMap(({ syntax, entries }) => (syntax === "regex" ? entries : []))
      .map((entry) => [literalOf(entry), entry]),
  );
  return narrowEntries(values, replaced).map(({ text, isPrefix }) => {
    if (isPrefix) return `^${escapeRegex(text)}.+$`;
    return written.get(text) ?? (matchesOnlyItself(text) ? escapeRegex(text) : exactRegex(text));
  });
}

/** The patch for a field that lists subjects as regexes. */
export function tightenSubjects(field: string, current: string[] | undefined, seen: Seen[]): JsonObject {
  const entries = narrowRegexes(subjectsOf(seen), regexConstraint(field, "sub", current));
  return { [field]: unlessSame(entries, current) };
}

/** In place of a rule's wildcards. Undefined when one cannot be written for each value. */
export function narrowWildcards(values: string[], replaced: Constraint[]): string[] | undefined {
  if (!values.every(matchesOnlyItself)) return undefined;
  return narrowEntries(values, replaced).map(({ text, isPrefix }) => (isPrefix ? `${text}*` : text));
}

/** Undefined if the list holds these already, in whatever order. A `not` or an `all` is never replaced. */
export function unlessSame(
  entries: string[] | undefined,
  current: ClaimRule | undefined,
): string[] | undefined {
  if (hasOperator(current)) return undefined;
  const sorted = (list: string | string[] = []): string[] => [...new Set([list].flat())].sort();
  return entries && !isSameJson(sorted(entries), sorted(current)) ? sorted(entries) : undefined;
}

/** Claim rules have no escape for `*`, and are trimmed on save. */
export function matchesOnlyItself(value: string): boolean {
  const isPlain = !value.includes("*") && showInvisible(value.trim()) === value;
  return isPlain && value !== "" && fitsInRuleEntry(value);
}

export function text(claim: unknown): string {
  return typeof claim === "string" ? claim : "";
}

export function noteIf(applies: boolean, note: string): string[] {
  return applies ? [note] : [];
}
