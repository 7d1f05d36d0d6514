import { paceAnalysis } from "../../util/pace.ts";
import { type Alternatives, parseRegex, type RegexPart } from "../regex-syntax.ts";

/** Text that a matching value must start with. `whole` says that nothing can follow it. */
export interface Prefix {
  text: string;
  whole: boolean;
}

const EMPTY: Prefix[] = [{ text: "", whole: true }];
const UNKNOWN: Prefix[] = [{ text: "", whole: false }];
const MAX_ALTERNATIVES = 512;

/**
 * Every value that a valid RE2 pattern matches starts with one of these prefixes, letter case aside.
 * Whatever is not plain text ends a prefix, so a doubt can only make a pattern look wider than it is.
 * They can take megabytes for one pattern: use them, and let them go before asking for the next.
 */
export async function regexPrefixes(pattern: string): Promise<Prefix[]> {
  const choices = pattern.match(/[|?]/g)?.length ?? 0;
  await paceAnalysis(5 + pattern.length * (0.5 + Math.min(2 ** choices, MAX_ALTERNATIVES) / 25));
  return prefixesOf(parseRegex(pattern));
}

export function wildcardPrefix(pattern: string): Prefix {
  return { text: pattern.split("*", 1)[0] ?? "", whole: !pattern.includes("*") };
}

function prefixesOf(alternatives: Alternatives): Prefix[] {
  // Many times faster than flatMap, on lists of hundreds.
  return ([] as Prefix[]).concat(...alternatives.map(prefixesOfSequence));
}

function prefixesOfSequence(parts: RegexPart[]): Prefix[] {
  let heads = EMPTY;
  // Text that follows every head is collected, and added to them once.
  let common = "";
  for (const part of parts) {
    const tails = prefixesOfPart(part);
    if (tails.length === 1 && tails[0]?.whole) {
      common += tails[0].text;
      continue;
    }
    heads = append(heads, common, heads.length * tails.length > MAX_ALTERNATIVES ? UNKNOWN : tails);
    common = "";
    if (!heads.some(({ whole }) => whole)) return heads;
  }
  return common === "" ? heads : append(heads, common, EMPTY);
}

function append(heads: Prefix[], common: string, tails: Prefix[]): Prefix[] {
  const joined: Prefix[] = [];
  for (const head of heads) {
    if (!head.whole) joined.push(head);
    else for (const { text, whole } of tails) joined.push({ text: head.text + common + text, whole });
  }
  return joined;
}

function prefixesOfPart(part: RegexPart): Prefix[] {
  switch (part.kind) {
    case "text":
      return [{ text: part.text, whole: true }];
    case "anchor":
      return EMPTY;
    case "class":
      return UNKNOWN;
    case "group":
      return prefixesOf(part.alternatives);
    case "repeat":
      return part.operator.startsWith("?") ? [...prefixesOfPart(part.part), ...EMPTY] : UNKNOWN;
  }
}
