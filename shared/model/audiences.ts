import type { Connection, Method } from "./configuration.ts";

/** `<issuer host>/<client_id>`: an audience that is good for one method, or one connection, alone. */
export function generatedAudience(issuer: string, clientId: string): string {
  return `${issuer.split("/", 3)[2]}/${clientId}`;
}

export function defaultConnectionAudience(id: unknown): string {
  return `urn:tokenferry:app:${id}`;
}

/** The audience of tokens that are meant for Tokenferry itself. */
export function adminAudience(issuer: string): string {
  return `${issuer}/workload-identity`;
}

export function isReservedScope(scope: string): boolean {
  return scope.startsWith("tokenferry:");
}

/** What a method grants now. A scope that its connection has dropped is dropped here too. */
export function grantedScopes(issuer: string, method: Method, connection: Connection): string[] {
  if (method.scopes === null) return connection.scopes.filter((scope) => !isReservedScope(scope));
  const reservedCount =
    connection.id === method.app_connection_id && connection.audience === adminAudience(issuer);
  return method.scopes.filter(
    (scope) => (isReservedScope(scope) ? reservedCount : true) && connection.scopes.includes(scope),
  );
}
