import type { Preview } from "../../shared/admin/resources/methods/preview.ts";
import { identityType } from "../../shared/identity/registry.ts";
import { defaultConnectionAudience } from "../../shared/model/audiences.ts";
import type { Connection, Method } from "../../shared/model/configuration.ts";
import { isSameJson, type JsonObject } from "../../shared/util/json.ts";
import { validate } from "../../shared/util/schema.ts";
import { type AdminClient, ApiError } from "./api-client.ts";
import { type Match, withoutForeignIds } from "./match.ts";
import { differences } from "./output.ts";

export type ListedMethod = Method & { inherits_scopes: boolean; has_reviewer_token?: boolean };

export const PATH_OF = { app_connection: "/app-connections", method: "/methods" } as const;

export interface Step {
  action: "create" | "update" | "delete";
  kind: keyof typeof PATH_OF;
  name: string;
  /** The record as it was when the plan was made. */
  existing?: Connection | Method | undefined;
  body?: JsonObject;
  /** The names of a method's connections, whose ids may not exist yet. Its own comes first. */
  connections?: string[];
  /** As the service would store it. */
  after?: JsonObject;
  changes: string[];
  warnings: string[];
  /** The file gives it an id or client id that it cannot have here. */
  hasOtherIds?: boolean;
  /** What it does to the workloads that were seen. A connection's step has that of each method which it touches. */
  previews?: (Preview & { method: string })[];
}

// `disabled` is not among these: a method that was disabled in an incident stays so until the file says otherwise.

/** What the file can set, as the file would say it. */
export function connectionFields(connection: Connection): JsonObject {
  const { name, description, audience, scopes, require_binding, token_format } = connection;
  return { name, description, audience, scopes, require_binding, token_format };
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
    token_subject: method.token_subject,
    token_claims: method.token_claims,
    max_logins_per_minute,
  };
}

function isDefault([name, value]: [string, unknown]): boolean {
  return (
    [undefined, null, "", false].includes(value as null) ||
    (name === "token_ttl_seconds" && value === 3600) ||
    (name === "token_format" && value === "access_token") ||
    (name !== "scopes" && Array.isArray(value) && value.length === 0)
  );
}

export function withoutDefaults(fields: JsonObject): JsonObject {
  return Object.fromEntries(Object.entries(fields).filter((entry) => !isDefault(entry)));
}

/** Without what a reply fills in. */
export function asStored(method: ListedMethod | undefined): Method | undefined {
  return (
    method && {
      ...method,
      scopes: method.inherits_scopes ? null : method.scopes,
      token_subject: method.token_subject ?? undefined,
    }
  );
}

/**
 * Whether a patch plainly says what is stored. Most entries of a large file do, and need no call each. In any doubt it
 * says no, and the service decides.
 */
function saysTheSame(kind: Step["kind"], existing: Connection | Method, patch: JsonObject): boolean {
  const method = existing as ListedMethod;
  const { app_connection_id, other_app_connection_ids } = method;
  const current =
    kind === "method"
      ? { ...methodFields(method), app_connection_id, other_app_connection_ids }
      : connectionFields(existing as Connection);
  const stored: JsonObject = {
    ...current,
    id: existing.id,
    client_id: existing.client_id,
    disabled: existing.disabled,
  };
  const ownDefaults: JsonObject =
    kind === "method" ? {} : { audience: defaultConnectionAudience(existing.id), scopes: [] };
  return Object.entries(patch).every(([field, given]) => {
    if (!Object.hasOwn(stored, field)) return false;
    if (given === null)
      return isDefault([field, stored[field]]) || isSameJson(stored[field], ownDefaults[field]);
    return isSameJson(given, stored[field]) || (field === "config" && isSameConfig(method, given));
  });
}

/** After what the service tidies, such as a number among a rule's values. */
function isSameConfig({ type, config }: Method, given: unknown): boolean {
  // A null removes something, and the schema would only drop it.
  if (JSON.stringify(given).includes("null")) return false;
  try {
    return isSameJson(validate(identityType(type).configSchema, given), config);
  } catch {
    return false;
  }
}

/** Asks the service to validate one record. Undefined when it is faulty, which is noted at its line. */
export async function validateEntry(
  api: AdminClient,
  kind: Step["kind"],
  match: Match<Connection | Method>,
  body: JsonObject,
): Promise<Step | undefined> {
  const { wanted, existing } = match;
  try {
    const path = `${PATH_OF[kind]}${existing ? `/${existing.id}` : ""}/validate`;
    const { before, after, warnings } =
      existing && saysTheSame(kind, existing, body)
        ? {
            before: null,
            after: { ...(kind === "method" ? asStored(existing as ListedMethod) : existing) },
            warnings: [],
          }
        : (
            await api.call<{ before: JsonObject | null; after: JsonObject; warnings: string[] }>(
              "POST",
              path,
              body,
            )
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
    if (renumbered) return validateEntry(api, kind, match, renumbered);
    wanted.fault(field === "body" ? "" : field, problem);
    return undefined;
  }
}
