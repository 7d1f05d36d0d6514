import { type Key, sortable } from "../store/record-io.ts";

/** What every record that an admin manages has. */
export interface Managed {
  id: number;
  name: string;
  version: number;
  created_at: string;
  updated_at: string;
}

export type Binding = "dpop" | "mtls";

export interface Connection extends Managed {
  client_id: string;
  description: string;
  audience: string;
  scopes: string[];
  require_binding: Binding[];
  disabled: boolean;
}

export interface Method<Config = unknown> extends Managed {
  client_id: string;
  /** The name of an identity type in the registry. */
  type: string;
  app_connection_id: number;
  /** Validated on save by the schema of `type`. */
  config: Config;
  description: string;
  /** Null follows the connection's scopes. */
  scopes: string[] | null;
  tags: string[];
  token_ttl_seconds: number;
  max_logins_per_minute: number | null;
  disabled: boolean;
  sealed_reviewer_token?: string | undefined;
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
  /** See `JwtVerifier.issuerOf`. Absent for a type whose credential is no JWT. */
  issuer?: string | undefined;
}

export function methodsOfConnection(connectionId: number): Key<MethodOfConnection> {
  return `config/methods-of/${connectionId}/`;
}
