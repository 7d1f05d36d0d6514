import type { Pace } from "../util/pace.ts";
import { totalLength } from "./hints.ts";

/** `*` matches any run of characters, and all else matches itself. No backtracking. */
export function matchesWildcard(pattern: string, value: string): boolean {
  return pattern.includes("*") ? matchesParts(partsOf(pattern), value) : pattern === value;
}

/** Whether any of the values matches any of the patterns. A claim can be a list of thousands. */
export async function matchesAnyWildcard(
  patterns: readonly string[],
  values: readonly string[],
  pace: Pace,
): Promise<boolean> {
  await pace((patterns.length + values.length) / 2);
  const distinct = new Set(values);
  if (patterns.some((pattern) => distinct.has(pattern))) return true;
  const length = totalLength(values);
  for (const pattern of patterns) {
    if (!pattern.includes("*")) continue;
    // At its worst, a search for text compares all of it at each place in the value.
    await pace((pattern.length + values.length) / 20 + length * (0.01 + pattern.length / 2000));
    const parts = partsOf(pattern);
    if (values.some((value) => matchesParts(parts, value))) return true;
  }
  return false;
}

/** The texts before, between and after the stars. Only the first and the last can be empty. */
function partsOf(pattern: string): string[] {
  return pattern.split(/\*+/);
}

function matchesParts(parts: string[], value: string): boolean {
  const [first, last] = [parts[0] ?? "", parts.at(-1) ?? ""];
  if (!value.startsWith(first)) return false;

  let at = first.length;
  for (let index = 1; index < parts.length - 1; index++) {
    const part = parts[index] ?? "";
    const found = value.indexOf(part, at);
    if (found === -1) return false;
    at = found + part.length;
  }
  return value.length - last.length >= at && value.endsWith(last);
}
