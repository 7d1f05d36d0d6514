import { withoutTrailingSlash } from "../util/text.ts";

const GITHUB_IDS = /^repo:([^/@:]+)@\d+\/([^/@:]+)@\d+(?=:)/;

/** The small ways in which a value can miss, each with the values that would have been close. */
const NEAR_MISSES: { variants: (value: string) => string[]; hint: string }[] = [
  {
    variants: (value) => [withoutTrailingSlash(value), `${value}/`],
    hint: "They differ only by a trailing slash, and are compared exactly.",
  },
  {
    variants: (value) => [value.trim()],
    hint: "The presented value has white space at one end.",
  },
  {
    variants: (value) => [value.replace(GITHUB_IDS, "repo:$1/$2")],
    hint: "GitHub puts ids in this repository's subject (repo:owner@id/name@id:…). Write the rule in that form, or pin repository_id instead.",
  },
];

export function totalLength(texts: readonly string[]): number {
  return texts.reduce((sum, text) => sum + text.length, 0);
}

const MAX_VALUES = 10;

/** At most how many comparisons of characters one pass of `nearMissHint` makes. */
export function nearMissCost(entries: readonly string[], presented: readonly string[]): number {
  const values = presented.slice(0, MAX_VALUES);
  return totalLength(entries) * (totalLength(values) + 16 * values.length);
}

const LETTER_CASE = "They differ only in letter case, and are compared exactly.";

/** Says how a value nearly matched one of the entries, by equality unless `matches` says otherwise. */
export function nearMissHint(
  entries: readonly string[],
  presented: readonly unknown[],
  matches: (entry: string, value: string) => boolean = (entry, value) => entry === value,
): string | undefined {
  const values = presented.slice(0, MAX_VALUES).filter((value) => typeof value === "string");
  for (const { variants, hint } of NEAR_MISSES) {
    if (values.flatMap(variants).some((value) => entries.some((entry) => matches(entry, value)))) return hint;
  }
  const lowered = values.map((value) => value.toLowerCase());
  return entries.some((entry) => lowered.some((value) => matches(entry.toLowerCase(), value)))
    ? LETTER_CASE
    : undefined;
}
