import { withoutTrailingSlash } from "../util/text.ts";

/** A small way in which a value can miss. */
export interface NearMiss {
  /** The values that would have been close. */
  variants(value: string): string[];
  hint: string;
}

const COMMON_NEAR_MISSES: NearMiss[] = [
  {
    variants: (value) => [withoutTrailingSlash(value), `${value}/`],
    hint: "They differ only by a trailing slash, and are compared exactly.",
  },
  {
    variants: (value) => [value.trim()],
    hint: "The presented value has white space at one end.",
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
  moreNearMisses: NearMiss[] = [],
): string | undefined {
  const values = presented.slice(0, MAX_VALUES).filter((value) => typeof value === "string");
  for (const { variants, hint } of [...COMMON_NEAR_MISSES, ...moreNearMisses]) {
    if (values.flatMap(variants).some((value) => entries.some((entry) => matches(entry, value)))) return hint;
  }
  const lowered = values.map((value) => value.toLowerCase());
  return entries.some((entry) => lowered.some((value) => matches(entry.toLowerCase(), value)))
    ? LETTER_CASE
    : undefined;
}
