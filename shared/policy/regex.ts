import type { Pace } from "../util/pace.ts";
import { SizedCache } from "../util/sized-cache.ts";
import { compiledBytes, MAX_PROGRAM_STEPS, type MeasuredRegex, measureRegex } from "./regex-cost.ts";
import { literalOf } from "./regex-syntax.ts";

export type Matcher = (value: string) => boolean;

export class RegexError extends Error {}

/** Compiles RE2 syntax to match whole values. The pattern is never wrapped, so it cannot break out. */
export async function compileRegex(
  regex: MeasuredRegex,
  pace: Pace,
): Promise<{ matches: Matcher; bytes: number }> {
  // The engine is as large as all the rest, and most rules never need it.
  const { RE2Set } = await import("re2js");
  await pace(regex.compileMicroseconds);
  // A set of one, because only a set can be given no memory for its cache of states, which otherwise grows to
  // 8 MB as it matches. A set also skips an optimisation that takes cubic time on some anchored patterns.
  const compiled = new RE2Set(RE2Set.ANCHOR_BOTH, 0, 0);
  try {
    compiled.add(regex.pattern);
    if (leastSteps(compiled.regexps[0]) <= MAX_PROGRAM_STEPS) compiled.compile();
  } catch (error) {
    throw new RegexError(
      (error as Error).message.replace(/^error parsing regexp: /, "").replace(/: `.*/s, ""),
    );
  }
  if (!compiled.prog || compiled.prog.numInst() > MAX_PROGRAM_STEPS)
    throw new RegexError("it repeats too much");
  // The syntax tree is larger than the program, and is not read again.
  compiled.regexps = [];
  return {
    matches: (value) => compiled.match(value).length > 0,
    bytes: compiledBytes(regex.pattern, compiled.prog.numInst()),
  };
}

interface EngineNode {
  op: number;
  runes: ArrayLike<number>;
  subs: EngineNode[];
}

const ENGINE_LITERAL = 2;

/** Counts the leaves of the engine's tree, up to the limit: it would build a million steps before it counted them. */
function leastSteps(root: EngineNode): number {
  let steps = 0;
  const pending = [root];
  for (let node = pending.pop(); node && steps <= MAX_PROGRAM_STEPS; node = pending.pop()) {
    if (node.subs.length === 0) steps += node.op === ENGINE_LITERAL ? node.runes.length : 1;
    for (const sub of node.subs) pending.push(sub);
  }
  return steps;
}

const MIB = 1024 * 1024;
/** Regexes past this are compiled for each use, so that no one method can push all others out. */
const KEPT_BYTES_PER_LIST = 24 * MIB;
const keptMatchers = new SizedCache<Matcher>(48 * MIB);

interface ReadEntries {
  literals: Set<string>;
  regexes: MeasuredRegex[];
}

/** A list of patterns, any of which may match. An entry that equals the value matches too. */
export class RegexList {
  readonly #entries: readonly string[];
  // Settled data, not a promise of it, which one Workers request could leave pending for the others.
  #read: ReadEntries | undefined;
  /** Those that have a place in this list's share of `keptMatchers`: the first that logins needed. */
  readonly #kept = new Set<MeasuredRegex>();
  #room = KEPT_BYTES_PER_LIST;

  constructor(entries: readonly string[]) {
    this.#entries = entries;
  }

  async matchesAny(values: readonly string[], pace: Pace): Promise<boolean> {
    this.#read ??= await readEntries(this.#entries, pace);
    const { literals, regexes } = this.#read;
    if (values.some((value) => literals.has(value))) return true;
    for (const regex of regexes) {
      let matches: Matcher | undefined;
      for (const value of values) {
        if (!value.startsWith(regex.lead)) continue;
        matches ??= keptMatchers.get(regex.pattern) ?? (await this.#compile(regex, pace));
        await pace(10 + value.length * regex.microsecondsPerCharacter);
        if (matches(value)) return true;
      }
    }
    return false;
  }

  async #compile(regex: MeasuredRegex, pace: Pace): Promise<Matcher> {
    const { matches, bytes } = await compileRegex(regex, pace);
    if (!this.#kept.has(regex) && bytes <= this.#room) {
      this.#kept.add(regex);
      this.#room -= bytes;
    }
    if (this.#kept.has(regex)) keptMatchers.set(regex.pattern, matches, bytes);
    return matches;
  }
}

async function readEntries(entries: readonly string[], pace: Pace): Promise<ReadEntries> {
  const read: ReadEntries = { literals: new Set(entries), regexes: [] };
  for (const entry of entries) {
    const regex = await measureRegex(entry, pace);
    if (regex) read.regexes.push(regex);
    else read.literals.add(literalOf(entry) ?? entry);
  }
  return read;
}
