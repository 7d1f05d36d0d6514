import { invalidField, type RequestError } from "../errors.ts";
import { paceAnalysis } from "../policy/pace.ts";
import { compileRegex, RegexError } from "../policy/regex.ts";
import { MAX_REGEX_SIZE, MAX_TOTAL_REGEX_SIZE, measureRegex } from "../policy/regex-cost.ts";
import type { Constraint } from "./pinning.ts";

function regexRulesOf(constraints: Constraint[]): Constraint[] {
  return constraints.filter(({ syntax }) => syntax === "regex");
}

function count(size: number): string {
  return size > 1e9 ? "over a billion" : String(size).replace(/\B(?=(\d{3})+$)/g, ",");
}

/** Judges what the regexes would cost, and compiles none of them. */
export async function regexSizeProblem(constraints: Constraint[]): Promise<RequestError | undefined> {
  let total = 0;
  for (const { field, entries } of regexRulesOf(constraints)) {
    for (const [index, entry] of entries.entries()) {
      const size = (await measureRegex(entry, paceAnalysis))?.size ?? 0;
      total += size;
      if (size <= MAX_REGEX_SIZE) continue;
      return invalidField(
        `config.${field}[${index}]`,
        `is too costly a regex: its size is ${count(size)}, and at most ${count(MAX_REGEX_SIZE)} is allowed. A count such as {100} multiplies what it repeats, so write + or * in its place. Unicode classes and wide ranges under (?i) cost extra.`,
      );
    }
    if (total <= MAX_TOTAL_REGEX_SIZE) continue;
    return invalidField(
      `config.${field}`,
      `holds too costly regexes: their sizes add up to ${count(total)}, and at most ${count(MAX_TOTAL_REGEX_SIZE)} is allowed. Write + or * in place of counts such as {100}, or split the method. Entries that are plain text count for nothing.`,
    );
  }
  return undefined;
}

/** Compiles each pattern alone, as a login would, and keeps none. */
export async function checkRegexes(constraints: Constraint[]): Promise<void> {
  for (const { field, entries } of regexRulesOf(constraints)) {
    for (const [index, entry] of entries.entries()) {
      try {
        const regex = await measureRegex(entry, paceAnalysis);
        if (regex) await compileRegex(regex, paceAnalysis);
      } catch (error) {
        if (!(error instanceof RegexError)) throw error;
        throw invalidField(
          `config.${field}[${index}]`,
          `is not a valid regex: ${error.message}. The syntax is RE2, with no lookaround or backreferences. Put \\ before a special character, and write any text as .*`,
        );
      }
    }
  }
}

export async function regexWarnings(constraints: Constraint[]): Promise<string[]> {
  const warnings: string[] = [];
  for (const { field, entries } of regexRulesOf(constraints)) {
    for (const entry of entries) {
      await paceAnalysis(entry.length / 10);
      if (!/[\w/:@-]\*/.test(entry.replace(/\\./g, "."))) continue;
      warnings.push(
        `${field} holds regexes, where * repeats the character before it. For any text, write .*`,
      );
      break;
    }
  }
  return warnings;
}
