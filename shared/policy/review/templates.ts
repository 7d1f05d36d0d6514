import { parseSpiffeId } from "../../model/spiffe-id.ts";
import { oncePer } from "../../util/bounded-map.ts";
import { nearestName } from "../../util/nearest.ts";
import { excerpt } from "../../util/redaction.ts";
import {
  delimiterOf,
  lonePlaceholder,
  mapStrings,
  type Placeholder,
  parseTemplate,
  type Template,
} from "../template.ts";

/** What the placeholders of one method can name. */
export interface Vocabulary {
  attributes: string[];
  hasClaims: boolean;
}

// A misspelt placeholder must never pass for literal text, which all workloads would share.
const BROKEN_PLACEHOLDER = /\{\{|\}\}|\{\s*(workload|claims)\./;

export function templateProblem(text: string, vocabulary: Vocabulary): string | undefined {
  const template = parseTemplate(text);
  const { placeholders } = template;
  if (literalsOf(template).some((part) => BROKEN_PLACEHOLDER.test(part)))
    return "has braces that make no placeholder. Write one as {{workload.subject}} or {{claims.repository}}.";
  if (placeholders.slice(0, -1).some(({ follower }) => follower === ""))
    return "has two placeholders side by side, so different values could give one text. Put a character between them.";
  return placeholders.map((each) => placeholderProblem(each, vocabulary)).find(Boolean);
}

function placeholderProblem(
  { name, path: [source, first, second] }: Placeholder,
  { attributes, hasClaims }: Vocabulary,
): string | undefined {
  const shown = excerpt(name, 100);
  if (first === undefined || (source !== "workload" && source !== "claims"))
    return `${shown} must be workload.<attribute> or claims.<path> between its braces, and nothing else.`;
  if (source === "claims")
    return hasClaims ? undefined : `${shown} never has a value: this type's credential has no claims.`;
  if (attributes.includes(first) && second === undefined) return undefined;
  const nearest = second === undefined && nearestName(first, attributes);
  return `${shown} is no attribute of this type's workloads. ${nearest ? `Did you mean ${nearest}?` : `They have ${attributes.join(", ")}.`}`;
}

export function subjectProblem(text: string, vocabulary: Vocabulary): string | undefined {
  if (!/^\d*$|^\d+:/.test(parseTemplate(text).head)) return templateProblem(text, vocabulary);
  return 'must start with literal text, such as "ci:", that no default subject starts with. Those start with a method\'s id and a colon.';
}

/** With one letter for each value. No text that the template gives is shorter. */
export function shortestText(text: string): string {
  const { head, placeholders } = parseTemplate(text);
  return head + placeholders.map(({ follower }) => `a${follower}`).join("");
}

/** The same for a JSON value. A placeholder that stands alone could be anything, and becomes undefined. */
export function shortestValue(value: unknown): unknown {
  return mapStrings(value, (text) => (lonePlaceholder(parseTemplate(text)) ? undefined : shortestText(text)));
}

/** The trust domain must be literal, or a workload could choose whose it speaks for. */
export function givesSpiffeIds(subject: string | undefined): boolean {
  const hasDomain = /^spiffe:\/\/[^/{]+\//.test(subject ?? "");
  return hasDomain && parseSpiffeId(shortestText(subject ?? "")) !== undefined;
}

/** A literal character, or a value's first character, or the rest of it. No value holds its `delimiter`. */
type Step = string | { delimiter: string | undefined; repeats: boolean };

// Kept, since each of many methods is compared with each of the others.
const stepsOf = oncePer(({ head, placeholders }: Template): Step[] => [
  ...head,
  ...placeholders.flatMap((each) => [
    ...[false, true].map((repeats) => ({ delimiter: delimiterOf(each), repeats })),
    ...each.follower,
  ]),
]);

export const literalsOf: (template: Template) => string[] = oncePer(({ head, placeholders }) => [
  head,
  ...placeholders.map(({ follower }) => follower),
]);

/** False when the first or the last of their literal pieces keep two patterns apart, whatever stands between. */
export function endsAgree(one: string[], other: string[]): boolean {
  const [head = "", otherHead = "", tail = "", otherTail = ""] = [one[0], other[0], one.at(-1), other.at(-1)];
  return (
    (head.startsWith(otherHead) || otherHead.startsWith(head)) &&
    (tail.endsWith(otherTail) || otherTail.endsWith(tail))
  );
}

/** Whether some values make both give the same text. `onWork` is told how many positions that took. */
export function canGiveOneText(
  one: Template,
  other: Template,
  onWork?: (positions: number) => void,
): boolean {
  if (!endsAgree(literalsOf(one), literalsOf(other))) return false;

  // Walks both side by side. A set visits what is added to it on the way, and each pair of positions once.
  const [left, right] = [stepsOf(one), stepsOf(other)];
  const width = right.length + 1;
  const reached = new Set([0]);
  for (const position of reached) {
    const [a, b] = [left[Math.floor(position / width)], right[position % width]];
    if (repeats(a)) reached.add(position + width);
    if (repeats(b)) reached.add(position + 1);
    if (a && b && takeOneCharacter(a, b))
      reached.add(position + (repeats(a) ? 0 : width) + (repeats(b) ? 0 : 1));
  }
  onWork?.(reached.size);
  return reached.has(left.length * width + right.length);
}

function repeats(step: Step | undefined): boolean {
  return typeof step === "object" && step.repeats;
}

function takeOneCharacter(a: Step, b: Step): boolean {
  if (typeof a === "string") return typeof b === "string" ? a === b : a !== b.delimiter;
  return typeof b !== "string" || b !== a.delimiter;
}
