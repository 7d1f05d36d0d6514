import { identityType } from "../../../identity/registry.ts";
import type { Method } from "../../../model/configuration.ts";
import { excerpt } from "../../../util/redaction.ts";

export interface AdmittedBy {
  /** A rule's label, or its claim. */
  name: string;
  /** Any of them will do, or none of them if they `areExcluded`. */
  entries: string[];
  areExcluded: boolean;
  /** How many more entries there are. */
  more: number;
}

/** Whom a method admits, in short: its first rules, all of which must hold, and the number of further ones. */
export function whomItAdmits(
  { type, config }: Pick<Method, "type" | "config">,
  { maxRules, maxEntries }: { maxRules: number; maxEntries: number },
): { rules: AdmittedBy[]; more: number } {
  const { saveChecks, console: facts } = identityType(type);
  const all = saveChecks.constraints(config);
  const rules = all.slice(0, maxRules).map(({ field, path, excluded, entries: admitted }) => {
    const entries = excluded ?? admitted;
    return {
      name:
        field === "custom_claim_rules"
          ? excerpt(path, 100)
          : (facts.fields.rules.find(({ name }) => name === field)?.label ?? field),
      entries: entries.slice(0, maxEntries).map((entry) => excerpt(entry, 200)),
      areExcluded: excluded !== undefined,
      more: Math.max(0, entries.length - maxEntries),
    };
  });
  return { rules, more: all.length - rules.length };
}
