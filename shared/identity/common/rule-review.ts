import { type Constraint, claimOf } from "../../policy/review/constraints.ts";
import { openRulesWarnings } from "../../policy/review/open-rules.ts";
import { isPinned, unpinnedError, unpinnedWarning } from "../../policy/review/pinning.ts";
import { regexSizeProblem, regexWarnings } from "../../policy/review/regex-rules.ts";
import { invalidField, type RequestError } from "../../util/errors.ts";
import { excerpt } from "../../util/redaction.ts";
import type { SaveChecks } from "./save-checks.ts";

/** Why these rules cannot be saved, though the first release took them. Stored rules get a warning in its place. */
export async function newRulesProblem(
  checks: SaveChecks,
  config: unknown,
): Promise<RequestError | undefined> {
  const tooCostly = await regexSizeProblem(checks.constraints(config));
  const falsePin = tooCostly ? undefined : await findFalsePin(checks, config, "known");
  return tooCostly ?? (falsePin && invalidField(`config.${falsePin.field}`, falsePin.problem));
}

/** Refuses rules that name no owner at a shared issuer, unless they are left to a warning. Its regexes must be valid. */
export async function requireOwner(checks: SaveChecks, config: unknown, areStored: boolean): Promise<void> {
  const issuer = checks.sharedIssuer?.(config);
  if (!issuer || issuer.unpinned === "warned of") return;
  if (areStored && issuer.unpinned === "refused unless stored") return;
  const constraints = checks.constraints(config);
  if (!(await isPinned(issuer, constraints))) throw unpinnedError(issuer, constraints);
}

export function haveSameRules(checks: SaveChecks, one: unknown, other: unknown): boolean {
  // In any order, because a client that sends a config back may have sorted its claims.
  const rulesOf = (config: unknown): string =>
    checks
      .constraints(config)
      .map((rule) => JSON.stringify(rule))
      .sort()
      .join();
  return checks.sharedIssuer?.(one) === checks.sharedIssuer?.(other) && rulesOf(one) === rulesOf(other);
}

/** Why the rules may admit far more than is meant. */
export async function widthWarnings(checks: SaveChecks, config: unknown): Promise<string[]> {
  return [
    ...(await ownerWarnings(checks, config)),
    ...(await falsePinWarnings(checks, config)),
    ...(await openRulesWarnings(checks.constraints(config), checks.populations?.(config) ?? [])),
    ...(checks.widthWarnings?.(config) ?? []),
  ];
}

/** The warnings that every type's rules can earn. */
export async function ruleWarnings(checks: SaveChecks, config: unknown): Promise<string[]> {
  const constraints = checks.constraints(config);
  const tooCostly = await regexSizeProblem(constraints);
  return [
    ...(await widthWarnings(checks, config)),
    ...(tooCostly ? [`${STORED_ONLY} ${tooCostly.message}`] : []),
    ...exclusionWarnings(constraints),
    ...(await regexWarnings(constraints, (value) => checks.canBeSubject?.(value, config) ?? true)),
  ];
}

/** A mistaken entry of any other rule shows as a refusal. That of a `not` lets in whom it was to keep out. */
function exclusionWarnings(constraints: Constraint[]): string[] {
  const doubtful = constraints.find(({ excluded }) =>
    excluded?.some((entry) => /,|^\^|\$$|\.\*/.test(entry)),
  );
  if (!doubtful) return [];
  return [
    `The "not" rule on ${excerpt(doubtful.path, 64)} may keep nobody out. Each entry is one value, in which * is the only wildcard: a comma or a regex is plain text. For several values, give a list.`,
  ];
}

const STORED_ONLY = "These rules still work, but could not be saved anew.";

/** For rules that name no owner, where `requireOwner` can let them pass. */
export async function ownerWarnings(checks: SaveChecks, config: unknown): Promise<string[]> {
  const issuer = checks.sharedIssuer?.(config);
  if (!issuer?.unpinned) return [];
  const constraints = checks.constraints(config);
  if (await isPinned(issuer, constraints)) return [];
  if (issuer.unpinned === "warned of") return [unpinnedWarning(issuer)];
  return [`${STORED_ONLY} ${unpinnedError(issuer, constraints).message}`];
}

async function falsePinWarnings(checks: SaveChecks, config: unknown): Promise<string[]> {
  const known = await findFalsePin(checks, config, "known");
  if (known) return [`${STORED_ONLY} config.${known.field}: ${known.problem}`];
  const suspected = await findFalsePin(checks, config, "suspected");
  return suspected ? [suspected.problem] : [];
}

/** Finds a rule that only seems to name an owner, unless the other rules name one without it. */
async function findFalsePin(
  checks: SaveChecks,
  config: unknown,
  certainty: "known" | "suspected",
): Promise<{ field: string; problem: string } | undefined> {
  const issuer = checks.sharedIssuer?.(config);
  if (!issuer?.falsePins) return undefined;
  const { claim, [certainty]: problemOf } = issuer.falsePins;
  const constraints = checks.constraints(config);
  const suspects = constraints.filter((rule) => claimOf(rule) === claim && rule.entries.some(problemOf));
  const [first] = suspects;
  if (!first) return undefined;
  const others = constraints.filter((rule) => !suspects.includes(rule));
  if (await isPinned(issuer, others)) return undefined;
  return { field: first.field, problem: problemOf(first.entries.find(problemOf) ?? "") ?? "" };
}
