import type { Pace } from "../util/pace.ts";
import {
  type Alternatives,
  leadingText,
  literalOf,
  parseRegex,
  type RegexPart,
  rangeWidth,
} from "./regex-syntax.ts";

/**
 * One match cannot be paused, and takes up to the regex's size times the value's length, which is at most 2,048.
 * Any entry of 1 KiB fits that has no counted repeat, Unicode class or wide range under `(?i)`.
 */
export const MAX_REGEX_SIZE = 1100;
/** For all the regexes of a method. */
export const MAX_TOTAL_REGEX_SIZE = 300_000;
/** The engine's own count of steps, which every stored regex is within, however large its `size`. */
export const MAX_PROGRAM_STEPS = 5000;

const UNICODE_CLASS_SIZE = 15;
const FOLDED_CHARACTERS_PER_SIZE = 200;

/** What is known of a regex before it is compiled. The figures are upper estimates, measured with re2js. */
export interface MeasuredRegex {
  pattern: string;
  /** Text that every match starts with. */
  lead: string;
  /** What the limits count. */
  size: number;
  compileMicroseconds: number;
  microsecondsPerCharacter: number;
}

/** Undefined for an entry that is plain text, which is compared and never compiled. */
export async function measureRegex(pattern: string, pace: Pace): Promise<MeasuredRegex | undefined> {
  await pace(5 + pattern.length / 2);
  if (literalOf(pattern) !== undefined) return undefined;
  const alternatives = parseRegex(pattern);
  const size = sizeOf(alternatives);
  const steps = Math.min(size, MAX_PROGRAM_STEPS);
  return {
    pattern,
    lead: leadingText(alternatives),
    size,
    compileMicroseconds: 50 + pattern.length * 3 + size * (countUnicodeClasses(pattern) > 0 ? 30 : 6),
    microsecondsPerCharacter: 0.2 + steps * 0.04,
  };
}

/** At most what a compiled regex holds in memory, given the engine's count of its steps. */
export function compiledBytes(pattern: string, steps: number): number {
  return 4000 + pattern.length * 30 + steps * 350 + countUnicodeClasses(pattern) * 8000;
}

function countUnicodeClasses(pattern: string): number {
  return pattern.match(/\\[pP]/g)?.length ?? 0;
}

function sizeOf(alternatives: Alternatives): number {
  let size = alternatives.length - 1;
  for (const parts of alternatives) for (const part of parts) size += sizeOfPart(part);
  return size;
}

function sizeOfPart(part: RegexPart): number {
  switch (part.kind) {
    case "text":
      return part.text.length;
    case "anchor":
      return 1;
    case "class": {
      // The engine spells out a Unicode class, and looks up the other case of each character in a range.
      const tables = part.items.filter((item) => /^\\[pP]/.test(item)).length;
      const folded = part.ignoresCase ? part.items.reduce((sum, item) => sum + foldedIn(item), 0) : 0;
      return Math.max(1, tables * UNICODE_CLASS_SIZE + Math.floor(folded / FOLDED_CHARACTERS_PER_SIZE));
    }
    case "group":
      return 2 + sizeOf(part.alternatives);
    case "repeat": {
      // The engine refuses counts above 1,000, and any number of digits must still give a number here.
      const [min, max] = [Math.min(part.min, 1e6), Math.min(part.max ?? part.min + 1, 1e6)];
      const copies = Math.max(1, part.max === undefined ? min : max);
      return copies * sizeOfPart(part.part) + Math.max(0, max - min);
    }
  }
}

/** No character above U+1E943 has another case. */
function foldedIn(item: string): number {
  return Math.min(rangeWidth(item), 0x1e943);
}
