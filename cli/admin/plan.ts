import { sharedAudienceWarnings } from "../../shared/admin/resources/shared-audiences.ts";
import { adminAudience } from "../../shared/model/audiences.ts";
import type { Connection, Method } from "../../shared/model/configuration.ts";
import { isObject, type JsonObject } from "../../shared/util/json.ts";
import { nearestName } from "../../shared/util/nearest.ts";
import { usageError } from "../command.ts";
import { type AdminClient, ApiError } from "./api-client.ts";
import { type ConfigFile, foldedName, type Wanted } from "./config-file.ts";
import { type Match, matchRecords, withoutForeignIds } from "./match.ts";
import { differences } from "./output.ts";

export type ListedMethod = Method & { inherits_scopes: boolean; has_reviewer_token?: boolean };

export const PATH_OF = { app_connection: "/app-connections", method: "/methods" } as const;

export interface Step {
  action: "create" | "update" | "delete";
  kind: keyof typeof PATH_OF;
  name: string;
  /** The record as it was when the plan was made. */
  existing?: { id: number; version: number } | undefined;
  body?: JsonObject;
  /** The name of a method's connection, whose id may not exist yet. */
  connection?: string;
  /** Those of a method that its connection must have. */
  newScopes?: string[];
  /** As the service would store it. */
  after?: JsonObject;
  changes: string[];
  warnings: string[];
  /** The file gives it an id or client id that it cannot have here. */
  hasOtherIds?: boolean;
}

export function readCurrent(api: AdminClient): Promise<[Connection[], ListedMethod[]]> {
  return Promise.all([
    api.all<Connection>(PATH_OF.app_connection, { limit: 1000 }),
    api.all<ListedMethod>(PATH_OF.method, { limit: 1000 }),
  ]);
}

// `disabled` is not among these: a method that was disabled in an incident stays so until the file says otherwise.

/** What the file can set, as the file would say it. */
export function connectionFields({
  name,
  description,
  audience,
  scopes,
  require_binding,
}: Connection): JsonObject {
  return { name, description, audience, scopes, require_binding };
}

export function methodFields(method: ListedMethod): JsonObject {
  const { name, type, description, config, tags, token_ttl_seconds, max_logins_per_minute } = method;
  return {
    name,
    type,
    description,
    config,
    scopes: method.inherits_scopes ? null : method.scopes,
    tags,
    token_ttl_seconds,
    max_logins_per_minute,
  };
}

/** A merge patch that also resets whatever the file leaves out. */
function replacing(current: unknown, wanted: JsonObject): JsonObject {
  const old = isObject(current) ? current : {};
  const patches = Object.entries(wanted).map(([name, value]) => [
    name,
    isObject(value) ? replacing(old[name], value) : value,
  ]);
  return Object.fromEntries([...Object.keys(old).map((name) => [name, null]), ...patches]);
}

/** Asks the service to validate one record. Undefined when it is faulty, which is noted at its line. */
async function preview(
  api: AdminClient,
  kind: Step["kind"],
  match: Match<Connection | Method>,
  body: JsonObject,
): Promise<Step | undefined> {
  const { wanted, existing } = match;
  try {
    const path = `${PATH_OF[kind]}${existing ? `/${existing.id}` : ""}/validate`;
    const { before, after, warnings } = (
      await api.call<{ before: JsonObject | null; after: JsonObject; warnings: string[] }>("POST", path, body)
    ).body;
    const changes = before ? differences(before, after) : [];
    const { id, client_id = after.client_id } = wanted.fields;
    return {
      action: existing ? "update" : "create",
      kind,
      name: wanted.name,
      existing,
      body,
      after,
      changes,
      warnings,
      hasOtherIds: client_id !== after.client_id || Number(id ?? after.id) !== after.id,
    };
  } catch (error) {
    if (!(error instanceof ApiError && [400, 409, 412, 413].includes(error.status))) throw error;
    const [, field = "", problem = error.problem] = /^(\S+): (.*)$/s.exec(error.problem) ?? [];
    const renumbered = error.status === 409 && field === "id" && withoutForeignIds(body);
    if (renumbered) return preview(api, kind, match, renumbered);
    wanted.fault(field === "body" ? "" : field, problem);
    return undefined;
  }
}

async function inBatches<Item, Result>(
  items: Item[],
  work: (item: Item) => Promise<Result | undefined>,
): Promise<Result[]> {
  const results: (Result | undefined)[] = [];
  for (let start = 0; start < items.length; start += 8)
    results.push(...(await Promise.all(items.slice(start, start + 8).map(work))));
  return results.filter((result) => result !== undefined);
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
  connections: Connection[];
}

/** A connection that will exist. A new one has no id yet, and one whose entry is faulty has nothing. */
interface FutureConnection {
  id?: number | undefined;
  scopes?: string[];
}

/** Validates the whole file against the service, and changes nothing. */
export async function makePlan(api: AdminClient, file: ConfigFile, prunes: boolean): Promise<Plan> {
  const { app_connections: wantedConnections, methods: wantedMethods } = file.lists;
  const [connections, methods] = await readCurrent(api);
  const connectionMatches = wantedConnections && matchRecords(wantedConnections, connections);
  const methodMatches = wantedMethods && matchRecords(wantedMethods, methods);

  const connectionSteps = await inBatches(connectionMatches ?? [], (match) => {
    const { existing, fields } = match;
    return preview(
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

  const future = new Map<string, FutureConnection>(
    connections.map(({ id, name, scopes }) => [foldedName(name), { id, scopes }]),
  );
  for (const { kind, name } of pruned) if (kind === "app_connection") future.delete(foldedName(name));
  for (const { existing } of connectionMatches ?? []) if (existing) future.delete(foldedName(existing.name));
  for (const { name } of wantedConnections ?? []) future.set(foldedName(name), {});
  for (const { name, existing, after } of connectionSteps)
    future.set(foldedName(name), { id: existing?.id, scopes: after?.scopes as string[] });

  const methodSteps = await inBatches(methodMatches ?? [], async (match) => {
    const { wanted, existing } = match;
    const { app_connection: named, ...fields } = match.fields;
    const connection = readConnectionName(wanted, named, future);
    // Any id does for validation while the connection has none.
    const app_connection_id = future.get(connection)?.id ?? Number.MAX_SAFE_INTEGER;
    const body = { ...(existing ? replacing(methodFields(existing), fields) : fields), app_connection_id };
    const step = await preview(api, "method", match, body);
    const heldAlready =
      (existing?.app_connection_id === app_connection_id && !existing.inherits_scopes && existing.scopes) ||
      [];
    const newScopes = ((step?.after?.scopes ?? []) as string[]).filter(
      (scope) => !heldAlready.includes(scope),
    );
    const foreign = newScopes.filter((scope) => future.get(connection)?.scopes?.includes(scope) === false);
    if (foreign.length > 0) wanted.fault("scopes", `its app connection does not have ${foreign.join(", ")}.`);
    return (
      step && {
        ...step,
        connection,
        newScopes,
        changes: step.changes.map((line) =>
          line.replace(String(Number.MAX_SAFE_INTEGER), "(the new connection)"),
        ),
      }
    );
  });
  file.refuseIfFaulty();
  if (!wantedMethods) requireNoMethodsOf(pruned, methods);

  // Records with a chosen id first, or the service might hand that id to another.
  const chosenIdFirst = (a: Step, b: Step): number =>
    Number(b.body?.id !== undefined) - Number(a.body?.id !== undefined);
  const all = [...connectionSteps.sort(chosenIdFirst), ...methodSteps.sort(chosenIdFirst)];
  const needed = all.filter(({ action, changes }) => action === "create" || changes.length > 0);
  return {
    steps: [...needed, ...pruned],
    unchanged: all.length - needed.length,
    warnings: idWarnings(all),
    connections,
  };
}

function readConnectionName(wanted: Wanted, named: unknown, future: Map<string, unknown>): string {
  const name = foldedName(named);
  if (named === undefined || "app_connection_id" in wanted.fields) {
    wanted.fault("app_connection", "must name the method's app connection, in place of app_connection_id.");
  } else if (!future.has(name)) {
    const nearest = nearestName(name, [...future.keys()]);
    wanted.fault(
      "app_connection",
      `there will be no app connection of this name.${nearest ? ` Did you mean ${nearest}?` : ""}`,
    );
  }
  return name;
}

function requireNoMethodsOf(pruned: Step[], methods: Method[]): void {
  const used = pruned.find(({ existing }) =>
    methods.some((method) => method.app_connection_id === existing?.id),
  );
  if (used)
    throw usageError(
      `Nothing was changed. --prune would delete the app connection ${used.name}, which has methods, and the file has no list of methods.`,
    );
}
