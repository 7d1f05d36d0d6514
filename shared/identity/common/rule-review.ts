import { openRulesWarnings } from "../../policy/review/open-rules.ts";
import { claimOf, isPinned } from "../../policy/review/pinning.ts";
import { regexSizeProblem, regexWarnings } from "../../policy/review/regex-rules.ts";
import { invalidField, type RequestError } from "../../util/errors.ts";
import { mayReachAgents, projectOfWildcard, reachesAgents } from "../gcp_iam/service-agents.ts";
import type { TypeSettings } from "./save-checks.ts";

/** Why these rules cannot be saved, though the first release took them. Stored rules get a warning in its place. */
export async function newRulesProblem(
  settings: TypeSettings,
  config: unknown,
): Promise<RequestError | undefined> {
  const tooCostly = await regexSizeProblem(settings.constraints(config));
  const agents = tooCostly ? undefined : await onlyOwnerRule(settings, config, reachesAgents);
  return tooCostly ?? (agents && invalidField(`config.${agents.field}`, admitsAgents(agents.project)));
}

export function haveSameRules(settings: TypeSettings, one: unknown, other: unknown): boolean {
  // In any order, because a client that sends a config back may have sorted its claims.
  const rulesOf = (config: unknown): string =>
    settings
      .constraints(config)
      .map((rule) => JSON.stringify(rule))
      .sort()
      .join();
  return settings.sharedIssuer?.(one) === settings.sharedIssuer?.(other) && rulesOf(one) === rulesOf(other);
}

/** The warnings that every type's rules can earn. */
export async function ruleWarnings(settings: TypeSettings, config: unknown): Promise<string[]> {
  const constraints = settings.constraints(config);
  const tooCostly = await regexSizeProblem(constraints);
  return [
    ...(await agentWarnings(settings, config)),
    ...(await openRulesWarnings(constraints, settings.populations?.(config) ?? [])),
    ...(tooCostly ? [`${STORED_ONLY} ${tooCostly.message}`] : []),
    ...(await regexWarnings(constraints, (value) => settings.canBeSubject?.(value, config) ?? true)),
  ];
}

const STORED_ONLY = "These rules still work, but could not be saved anew.";

function admitsAgents(project: string): string {
  return `would admit strangers: ${project} is a project of Google's own, in which every customer has an account. Name your own account there by its whole address, which holds your project's number.`;
}

async function agentWarnings(settings: TypeSettings, config: unknown): Promise<string[]> {
  const known = await onlyOwnerRule(settings, config, reachesAgents);
  if (known) return [`${STORED_ONLY} config.${known.field}: ${admitsAgents(known.project)}`];
  const doubtful = await onlyOwnerRule(settings, config, mayReachAgents);
  if (!doubtful) return [];
  return [
    `Make sure that the project ${doubtful.project} is yours: gcloud projects describe ${doubtful.project}. The rule resembles the addresses of Google's service agents, and in a project of Google's own every customer has an account.`,
  ];
}

/** Finds a rule on Google addresses with a suspect entry, unless the other rules name an owner without it. */
async function onlyOwnerRule(
  settings: TypeSettings,
  config: unknown,
  isSuspect: (entry: string) => boolean,
): Promise<{ field: string; project: string } | undefined> {
  const issuer = settings.sharedIssuer?.(config);
  if (!issuer?.addressClaim) return undefined;
  const constraints = settings.constraints(config);
  const suspects = constraints.filter(
    (rule) => claimOf(rule) === issuer.addressClaim && rule.entries.some(isSuspect),
  );
  const [first] = suspects;
  if (
    !first ||
    (await isPinned(
      issuer,
      constraints.filter((rule) => !suspects.includes(rule)),
    ))
  )
    return undefined;
  return { field: first.field, project: projectOfWildcard(first.entries.find(isSuspect) ?? "") ?? "" };
}
