import { type Key, sortable } from "../store/record-io.ts";
import type { JsonObject } from "../util/json.ts";

/** What every record that an admin manages has. */
export interface Managed {
  id: number;
  name: string;
  version: number;
  created_at: string;
  updated_at: string;
}

/** Those of its fields that no admin sets, and that a comparison of two versions leaves out. */
export const BOOKKEEPING = ["version", "created_at", "updated_at"];

export type Binding = "dpop" | "mtls";

export const TOKEN_FORMATS = ["access_token", "jwt", "jwt_svid"] as const;
export type TokenFormat = (typeof TOKEN_FORMATS)[number];

// A field that is optional below is absent while it has its default, as in the records of earlier releases.

export interface Connection extends Managed {
  client_id: string;
  description: string;
  audience: string;
  scopes: string[];
  require_binding: Binding[];
  token_format?: TokenFormat | undefined;
  disabled: boolean;
}

export interface Method<Config = unknown> extends Managed {
  client_id: string;
  /** The name of an identity type in the registry. */
  type: string;
  app_connection_id: number;
  /** Those that a login can pick by its `resource`. */
  other_app_connection_ids?: number[] | undefined;
  /** Validated on save by the schema of `type`. */
  config: Config;
  description: string;
  /** Null follows the connection's scopes. */
  scopes: string[] | null;
  tags: string[];
  token_ttl_seconds: number;
  /** Templates, validated on save. */
  token_subject?: string | undefined;
  token_claims?: JsonObject | undefined;
  max_logins_per_minute: number | null;
  disabled: boolean;
  sealed_reviewer_token?: string | undefined;
}

export function formatOf({ token_format }: Pick<Connection, "token_format">): TokenFormat {
  return token_format ?? "access_token";
}

/** Its own comes first. */
export function connectionIdsOf(
  method: Pick<Method, "app_connection_id" | "other_app_connection_ids">,
): number[] {
  return [method.app_connection_id, ...(method.other_app_connection_ids ?? [])];
}

export interface ClientIdOwner {
  kind: "method" | "app_connection";
  id: number;
}

export const METHODS: Key<Method> = "config/method/";
export const CONNECTIONS: Key<Connection> = "config/app-connection/";

export function methodKey(id: number): Key<Method> {
  return METHODS + sortable(id);
}

export function connectionKey(id: number): Key<Connection> {
  return CONNECTIONS + sortable(id);
}

export function clientIdKey(clientId: string): Key<ClientIdOwner> {
  return `config/client-id/${clientId}`;
}

export interface MethodOfConnection {
  id: number;
  /**
   * See `JwtVerifier.issuerOf`. Absent where a login that names the connection cannot mean this method:
   * its credential is no JWT, or the connection is not its own.
   */
  issuer?: string | undefined;
  /** Both only for a method that has a `token_subject`. */
  token_subject?: string | undefined;
  name?: string | undefined;
}

export function methodsOfConnection(connectionId: number): Key<MethodOfConnection> {
  return `config/methods-of/${connectionId}/`;
}
