import type { Connection, Method } from "../../shared/model/configuration.ts";
import type { JsonObject } from "../../shared/util/json.ts";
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

/** Asks the service to validate one record. Undefined when it is faulty, which is noted at its line. */
export async function preview(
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
