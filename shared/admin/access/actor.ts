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

/** With "recover", a change is allowed only if its resource says so. */
export type Permission = "read" | "write" | "backup" | "ask" | "recover";

/** The bootstrap token's name while TOKENFERRY_RECOVERY is on. */
export const RECOVERY_NAME = "bootstrap (recovery)";

export interface Principal extends Actor {
  permissions: Permission[];
  /** Of a workload's token. */
  origin?: TokenOrigin;
  /** Of a person who has signed in: the hash of the session's token. */
  session?: string | undefined;
  /** When that session ends, or a recovery. */
  endsAt?: string | undefined;
  /** The permissions that the same credential has now. Undefined once it no longer works. */
  currentPermissions(): Promise<Permission[] | undefined>;
}

export const FULL_ACCESS: Permission[] = ["read", "write", "backup", "ask"];
const BOOTSTRAP_IS_READ_ONLY =
  "While dual control is on, the bootstrap token can only read. Use a named admin's token.";
const RECOVERY_IS_LIMITED =
  "While TOKENFERRY_RECOVERY is on, the bootstrap token can change admins and the sign-in settings, and nothing else.";
const RECOVERY_IS_OVER =
  "This bootstrap token can only read. Recovery takes one that was first used less than an hour ago, and was never retired. Deploy a new one.";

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
  if (principal.permissions.includes("recover")) throw forbidden(RECOVERY_IS_LIMITED);
  if (principal.kind === "bootstrap")
    throw forbidden(principal.name === RECOVERY_NAME ? RECOVERY_IS_OVER : BOOTSTRAP_IS_READ_ONLY);
  if (principal.kind === "admin") throw forbidden("This needs the role admin. A viewer can only read.");
  const scope = anyOf.includes("ask") ? "approvals" : anyOf.includes("read") ? "read" : "admin";
  throw forbidden(`This needs a token with the scope tokenferry:${scope}.`);
}
