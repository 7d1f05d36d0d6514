import { paceAnalysis } from "../../util/pace.ts";
import { holdsResourceId } from "../claim-rule.ts";
import { RegexList } from "../regex.ts";
import { MAX_REGEX_SIZE, type MeasuredRegex, measureRegex } from "../regex-cost.ts";
import { matchesAnyWildcard } from "../wildcard.ts";
import { type Constraint, claimOf } from "./constraints.ts";
import { wildcardPrefix } from "./regex-prefixes.ts";

/** Everyone whom an issuer, tenant, cluster or trust domain serves, shown by examples. */
export interface Population {
  /** For the warning: "every subject of the issuer". */
  name: string;
  /**
   * For a claim, values that have nothing in common but what all its values have. A claim with no examples is the
   * same for everyone, so a rule on it narrows nothing. A claim that is not listed can hold any text.
   */
  examples: Record<string, string[]>;
}

const ALPHANUMERIC = "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ";

export const ANY_NAME = ["ledger", "Z9_0", `${ALPHANUMERIC}.-`];
export const ANY_PATH = ANY_NAME.map((name) => `${name}/${name}`);
export const ANY_UUID = ["01234567-8901-4234-8567-890123456789", "fedcbafe-dcba-4fed-acba-fedcbafedcba"];
const ANY_TEXT = [...ANY_NAME, "job:a/b", `x|${ALPHANUMERIC}@example.com`];

/** Only the smallest regexes are tried, up to this size in all. One that admits everyone is seldom large. */
const TRIED_SIZE = 5000;

/** Warns if the rules, which must all hold, leave out none of a population's examples. */
export async function openRulesWarnings(
  constraints: Constraint[],
  populations: Population[],
): Promise<string[]> {
  let admitted = populations;
  for (const constraint of constraints) {
    if (admitted.length === 0) break;
    const fold = (texts: string[]): string[] =>
      holdsResourceId(constraint.path) ? texts.map((text) => text.toLowerCase()) : texts;
    const { leads, admits } = await admitsAllOf({ ...constraint, entries: fold(constraint.entries) });
    const claim = claimOf(constraint);
    const left: Population[] = [];
    for (const population of admitted) {
      const examples = fold(examplesOf(population, claim));
      // Most rules start with a name, which settles it at a small part of the cost.
      const mayAdmit = examples.every((value) => leads.some((lead) => value.startsWith(lead)));
      if (mayAdmit && (await admits(examples))) left.push(population);
    }
    admitted = left;
  }
  return [...new Set(admitted.map(({ name }) => name))].map(
    (name) =>
      `These rules may admit ${name}. That is safe only if you trust all who can get a token from it.`,
  );
}

function examplesOf({ examples }: Population, claim: string): string[] {
  if (Object.hasOwn(examples, claim)) return examples[claim] ?? [];
  return claim === "iss" || claim === "aud" ? [] : ANY_TEXT;
}

interface Trial {
  /** Each value that the rule admits starts with one of these. */
  leads: string[];
  admits(values: string[]): Promise<boolean>;
}

async function admitsAllOf({ syntax, entries }: Constraint): Promise<Trial> {
  await paceAnalysis(entries.length);
  if (syntax === "wildcard") {
    return {
      leads: entries.map((entry) => wildcardPrefix(entry).text),
      admits: (values) => holdsForAll(values, (value) => matchesAnyWildcard(entries, [value], paceAnalysis)),
    };
  }

  const regexes: MeasuredRegex[] = [];
  for (const entry of entries) {
    const regex = await measureRegex(entry, paceAnalysis);
    if (regex && regex.size <= MAX_REGEX_SIZE) regexes.push(regex);
  }
  regexes.sort((a, b) => a.size - b.size);
  async function admits(values: string[]): Promise<boolean> {
    await paceAnalysis(regexes.length / 4);
    let size = 0;
    const tried = regexes.filter((regex) => {
      if (!values.some((value) => value.startsWith(regex.lead))) return false;
      size += regex.size;
      return size <= TRIED_SIZE;
    });
    const list = new RegexList(tried.map(({ pattern }) => pattern));
    return holdsForAll(values, (value) => list.matchesAny([value], paceAnalysis));
  }
  return { leads: regexes.map(({ lead }) => lead), admits };
}

async function holdsForAll(values: string[], holds: (value: string) => Promise<boolean>): Promise<boolean> {
  for (const value of values) if (!(await holds(value))) return false;
  return true;
}
