import type { TokenOrigin } from "../../model/revocations.ts";
import { forbidden } from "../../util/errors.ts";

/** Who is acting, as the audit trail names them. */
export interface Actor {
  kind: "bootstrap" | "admin" | "workload";
  /** A named admin's id, or a workload's method id. */
  id: number | null;
  /** For a workload, its `defaultSubject`, which no template can change. */
  name: string;
}

export type Permission = "read" | "write" | "backup" | "ask";

export interface Principal extends Actor {
  permissions: Permission[];
  /** Of a workload's token. */
  origin?: TokenOrigin;
  /** The permissions that the same credential has now. Undefined once it no longer works. */
  currentPermissions(): Promise<Permission[] | undefined>;
}

export const FULL_ACCESS: Permission[] = ["read", "write", "backup", "ask"];
const BOOTSTRAP_IS_READ_ONLY =
  "While dual control is on, the bootstrap token can only read. Use a named admin's token.";

const PERMISSIONS_BY_SCOPE = new Map<string, Permission[]>([
  ["tokenferry:admin", FULL_ACCESS],
  ["tokenferry:read", ["read"]],
  ["tokenferry:approvals", ["ask"]],
]);

export function permissionsOf(scopes: string[]): Permission[] {
  return scopes.flatMap((scope) => PERMISSIONS_BY_SCOPE.get(scope) ?? []);
}

export function actorOf({ kind, id, name }: Actor): Actor {
  return { kind, id, name };
}

export function isSameActor(a: Actor, b: Actor): boolean {
  return a.kind === b.kind && a.id === b.id && (a.kind !== "workload" || a.name === b.name);
}

/** Passes if the principal has any of the permissions. */
export function requirePermission(principal: Principal, ...anyOf: Permission[]): void {
  if (anyOf.some((permission) => principal.permissions.includes(permission))) return;
  if (principal.kind === "bootstrap") throw forbidden(BOOTSTRAP_IS_READ_ONLY);
  if (principal.kind === "admin") throw forbidden("This needs the role admin. A viewer can only read.");
  const scope = anyOf.includes("ask") ? "approvals" : anyOf.includes("read") ? "read" : "admin";
  throw forbidden(`This needs a token with the scope tokenferry:${scope}.`);
}
