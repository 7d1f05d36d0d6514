import { sharedAudienceWarnings } from "../../shared/admin/resources/shared-audiences.ts";
import { adminAudience } from "../../shared/model/audiences.ts";
import { type Connection, connectionIdsOf, type Method } from "../../shared/model/configuration.ts";
import { replacing } from "../../shared/util/merge-patch.ts";
import { usageError } from "../command.ts";
import { inBatches } from "../in-batches.ts";
import { type AdminClient, ApiError } from "./api-client.ts";
import { type ConfigFile, foldedName } from "./config-file.ts";
import { type Match, matchRecords } from "./match.ts";
import { type FutureConnections, planMethod, warnOfSharedSubjects } from "./plan-methods.ts";
import { addPreviews } from "./plan-previews.ts";
import { connectionFields, type ListedMethod, PATH_OF, type Step, validateEntry } from "./step.ts";

export function readCurrent(api: AdminClient): Promise<[Connection[], ListedMethod[]]> {
  return Promise.all([
    api.all<Connection>(PATH_OF.app_connection, { limit: 1000 }),
    api.all<ListedMethod>(PATH_OF.method, { limit: 1000, brief: "true" }).catch((error: unknown) => {
      // A service of an earlier version has no brief list.
      if (error instanceof ApiError && error.status === 400)
        return api.all<ListedMethod>(PATH_OF.method, { limit: 1000 });
      throw error;
    }),
  ]);
}

function deletions(
  kind: Step["kind"],
  stored: (Connection | Method)[],
  matches: Match<Connection | Method>[] | undefined,
): Step[] {
  const kept = matches && new Set(matches.map(({ existing }) => existing));
  return stored
    .filter((item) => kept && !kept.has(item))
    .map((item) => ({ action: "delete", kind, name: item.name, existing: item, changes: [], warnings: [] }));
}

/** The service compares an audience with those that it has, and knows nothing of the plan's other steps. */
function warnOfSharedAudiences(steps: Step[]): void {
  const taking = steps.filter(({ action, body, changes }) =>
    action === "create" ? body?.audience !== undefined : changes.some((line) => line.startsWith("audience:")),
  );
  for (const step of taking) {
    if (String(step.after?.audience).endsWith(adminAudience(""))) continue;
    const others = taking.filter((other) => other !== step && other.after?.audience === step.after?.audience);
    step.warnings.push(...sharedAudienceWarnings(others.map(({ name }) => name)));
  }
}

function idWarnings(steps: Step[]): string[] {
  const names = steps.filter(({ hasOtherIds }) => hasOtherIds).map(({ name }) => name);
  if (names.length === 0) return [];
  const shown = names.length > 10 ? [...names.slice(0, 10), `and ${names.length - 10} more`] : names;
  return [
    `These records have another id or client id here than in the file: ${shown.join(", ")}. A method's id starts the sub of its tokens, so a rule that names a sub from the file's deployment means another workload here, or none.`,
  ];
}

export interface Plan {
  /** In an order that the service accepts. */
  steps: Step[];
  unchanged: number;
  /** About no one step. */
  warnings: string[];
  /** Why it cannot tell at all whom the steps would lock out. */
  blindSpot: string | undefined;
  connections: Connection[];
}

/** Validates the whole file against the service, and changes nothing. */
export async function makePlan(api: AdminClient, file: ConfigFile, prunes: boolean): Promise<Plan> {
  const { app_connections: wantedConnections, methods: wantedMethods } = file.lists;
  const [connections, methods] = await readCurrent(api);
  const connectionMatches = wantedConnections && matchRecords(wantedConnections, connections);
  const methodMatches = wantedMethods && matchRecords(wantedMethods, methods);

  const connectionSteps = await inBatches(connectionMatches ?? [], (match) => {
    const { existing, fields } = match;
    return validateEntry(
      api,
      "app_connection",
      match,
      existing ? replacing(connectionFields(existing), fields) : fields,
    );
  });
  warnOfSharedAudiences(connectionSteps);
  const pruned = prunes
    ? [
        ...deletions("method", methods, methodMatches),
        ...deletions("app_connection", connections, connectionMatches),
      ]
    : [];

  const future: FutureConnections = new Map(
    connections.map((record) => [foldedName(record.name), { id: record.id, record }]),
  );
  for (const { kind, name } of pruned) if (kind === "app_connection") future.delete(foldedName(name));
  for (const { existing } of connectionMatches ?? []) if (existing) future.delete(foldedName(existing.name));
  for (const { name } of wantedConnections ?? []) future.set(foldedName(name), {});
  for (const { name, existing, after } of connectionSteps)
    future.set(foldedName(name), { id: existing?.id, record: after as unknown as Connection });

  const methodSteps = await inBatches(methodMatches ?? [], (match) => planMethod(api, match, future));
  warnOfSharedSubjects(methodSteps, future);
  file.refuseIfFaulty();
  if (!wantedMethods) requireNoMethodsOf(pruned, methods);

  // Records with a chosen id first, or the service might hand that id to another.
  const chosenIdFirst = (a: Step, b: Step): number =>
    Number(b.body?.id !== undefined) - Number(a.body?.id !== undefined);
  const all = [...connectionSteps.sort(chosenIdFirst), ...methodSteps.sort(chosenIdFirst)];
  const needed = all.filter(({ action, changes }) => action === "create" || changes.length > 0);
  const steps = [...needed, ...pruned];
  const blindSpot = await addPreviews(api, steps, methods, future);
  return {
    steps,
    blindSpot,
    unchanged: all.length - needed.length,
    warnings: [...idWarnings(all), ...(blindSpot ? [blindSpot] : [])],
    connections,
  };
}

function requireNoMethodsOf(pruned: Step[], methods: Method[]): void {
  const used = pruned.find(({ existing }) =>
    methods.some((method) => connectionIdsOf(method).includes(existing?.id ?? 0)),
  );
  if (used)
    throw usageError(
      `Nothing was changed. --prune would delete the app connection ${used.name}, which has methods, and the file has no list of methods.`,
    );
}
