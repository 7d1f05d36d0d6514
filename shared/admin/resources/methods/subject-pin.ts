import type { SubjectPin } from "../../../consumers/consumer.ts";
import { identityType } from "../../../identity/registry.ts";
import type { Method } from "../../../model/configuration.ts";
import { defaultSubject } from "../../../model/token-claims.ts";
import { literalOf } from "../../../policy/regex-syntax.ts";
import { type Constraint, claimOf } from "../../../policy/review/pinning.ts";
import { type Placeholder, parseTemplate } from "../../../policy/template.ts";

/** The one value that a rule admits, if there is only one. */
function onlyValueOf({ syntax, entries: [entry = "", another] }: Constraint): string | undefined {
  if (another !== undefined) return undefined;
  return syntax === "regex" ? literalOf(entry) : entry.includes("*") ? undefined : entry;
}

/** A method's subjects: its template, with each value that its rules fix filled in. */
export function subjectPinOf({ id, type, config, token_subject }: Method): SubjectPin {
  const { saveChecks, templates } = identityType(type);
  const constraints = saveChecks.constraints(config);

  /** Undefined stands for any text. */
  function partsOf(template: string): (string | undefined)[] {
    const { head, placeholders } = parseTemplate(template);
    return [head, ...placeholders.flatMap((each) => [...partsOfValue(each), each.follower])];
  }
  function partsOfValue({ path: [source, ...names] }: Placeholder): (string | undefined)[] {
    if (source === "claims") {
      const rules = constraints.filter((rule) => claimOf(rule) === names.join("\n"));
      return [rules.map(onlyValueOf).find(Boolean)];
    }
    const spelling = templates.attributes[names[0] ?? ""];
    return spelling ? partsOf(spelling) : [undefined];
  }

  const pieces = [""];
  for (const part of partsOf(token_subject ?? defaultSubject(id, { subject: "{{workload.subject}}" })))
    pieces.push(part === undefined ? "" : pieces.pop() + part);
  return pieces;
}
