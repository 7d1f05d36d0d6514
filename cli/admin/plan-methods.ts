import { linkProblem } from "../../shared/admin/resources/methods/links.ts";
import { subjectWarnings } from "../../shared/admin/resources/methods/templates.ts";
import { sharedSubjectWarnings } from "../../shared/admin/resources/shared-audiences.ts";
import { defaultConnectionAudience } from "../../shared/model/audiences.ts";
import type { Connection, Method } from "../../shared/model/configuration.ts";
import { canGiveOneText } from "../../shared/policy/review/templates.ts";
import { parseTemplate } from "../../shared/policy/template.ts";
import type { JsonObject } from "../../shared/util/json.ts";
import { replacing } from "../../shared/util/merge-patch.ts";
import { nearestName } from "../../shared/util/nearest.ts";
import type { AdminClient } from "./api-client.ts";
import { foldedName, type Wanted } from "./config-file.ts";
import type { Match } from "./match.ts";
import { asStored, type ListedMethod, methodFields, type Step, validateEntry } from "./step.ts";

/** Those that will exist, by folded name. A new one has no id yet, and one whose entry is faulty has nothing. */
export type FutureConnections = Map<string, { id?: number | undefined; record?: Connection }>;

/** Any ids do for validation while connections have none. These are the highest that there are. */
const NEW_CONNECTION_ID = /\b90071992547409\d\d\b/g;

export function idsOf(names: string[], future: FutureConnections): number[] {
  return names.map((name, index) => future.get(name)?.id ?? Number.MAX_SAFE_INTEGER - index);
}

export async function planMethod(
  api: AdminClient,
  match: Match<ListedMethod>,
  future: FutureConnections,
): Promise<Step | undefined> {
  const { wanted, existing } = match;
  const { app_connection, other_app_connections, ...fields } = match.fields;
  const names = readLinks(wanted, future);
  const ids = idsOf(names, future);
  const body = { ...(existing ? replacing(methodFields(existing), fields) : fields), ...linkFields(ids) };
  const step = await validateEntry(api, "method", match, body);
  if (!step) return undefined;

  const after = step.after as unknown as Method;
  const linked = names.flatMap((name, index) => {
    const { record } = future.get(name) ?? {};
    return record ? { ...record, id: ids[index] ?? 0 } : [];
  });
  const problem = linked.length === names.length && linkProblem(after, asStored(existing), linked);
  if (problem) wanted.fault(problem.field, problem.text);
  // The service cannot know what a new connection is for.
  const audiences = linked.map(({ audience }) => audience);
  return {
    ...step,
    connections: names,
    changes: step.changes.map((line) =>
      line.includes("app_connection_id") ? line.replace(NEW_CONNECTION_ID, "(the new connection)") : line,
    ),
    warnings: [...new Set([...step.warnings, ...subjectWarnings(after, audiences)])],
  };
}

/** The names of a method's connections, its own first. */
function readLinks({ fields, fault }: Wanted, future: FutureConnections): string[] {
  function read(field: string, named: unknown): string {
    const name = foldedName(named);
    if (future.has(name)) return name;
    const nearest = nearestName(name, [...future.keys()]);
    fault(
      field,
      `there will be no app connection of this name.${nearest ? ` Did you mean ${nearest}?` : ""}`,
    );
    return name;
  }
  if ("other_app_connection_ids" in fields)
    fault("other_app_connection_ids", "must be other_app_connections here, with the connections' names.");
  const others = [fields.other_app_connections ?? []]
    .flat()
    .map((named, at) => read(`other_app_connections[${at}]`, named));
  if (fields.app_connection !== undefined && !("app_connection_id" in fields))
    return [...new Set([read("app_connection", fields.app_connection), ...others])];
  fault("app_connection", "must name the method's app connection, in place of app_connection_id.");
  return [""];
}

/** A method's fields for these connections. Null, which an earlier release takes too, removes the others. */
export function linkFields([own, ...others]: number[]): JsonObject {
  return { app_connection_id: own, other_app_connection_ids: others.length > 0 ? others : null };
}

/** As with audiences, the service compares a subject with the stored ones alone. */
export function warnOfSharedSubjects(steps: Step[], future: FutureConnections): void {
  const changed = steps.flatMap((step) => {
    const subject = step.after?.token_subject;
    if (typeof subject !== "string" || (step.action !== "create" && step.changes.length === 0)) return [];
    // A new connection's default audience is not known yet, and is its own.
    const audiences = (step.connections ?? []).map((name) => {
      const audience = future.get(name)?.record?.audience;
      return audience === defaultConnectionAudience(0) ? name : audience;
    });
    return { step, template: parseTemplate(subject), audiences };
  });
  for (const { step, template, audiences } of changed) {
    const rivals = changed.filter(
      (other) =>
        other.step !== step &&
        other.audiences.some((audience) => audiences.includes(audience)) &&
        canGiveOneText(template, other.template),
    );
    const warnings = sharedSubjectWarnings(rivals.map((rival) => rival.step.name));
    step.warnings = [...new Set([...step.warnings, ...warnings])];
  }
}
