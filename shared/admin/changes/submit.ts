import { rejection } from "../../binding/presented-token.ts";
import type { Services } from "../../services.ts";
import type { ThrowIfLate } from "../../util/deadline.ts";
import { isSameJson, type JsonObject } from "../../util/json.ts";
import { readSettings, type Settings } from "../access/access-records.ts";
import { type Permission, type Principal, requirePermission } from "../access/actor.ts";
import type { Bootstrap } from "../access/bootstrap.ts";
import { type Approval, openApproval, RBAC_CHANGE } from "./approval-records.ts";
import { type AuditEvent, audit } from "./audit.ts";
import { audited } from "./audit-chain.ts";
import { Transaction } from "./transaction.ts";

/** One admin request. */
export interface AdminContext {
  services: Services;
  principal: Principal;
  requestId: string;
  bootstrap: Bootstrap;
  throwIfLate: ThrowIfLate;
}

/** A change as plain data: null before is a creation, null after a deletion. */
export interface Change<State> {
  id: number | string;
  before: State | null;
  after: State | null;
  isRestore?: boolean;
  /** A creation that brings its id and client id from another deployment. */
  isImport?: boolean;
  /** Made by whoever can deploy, when too few admins are left to make it. */
  isRecovery?: boolean;
}

export type ChangeName = Pick<AuditEvent, "action" | "resource" | "resource_id">;

/** Something that admins change. */
export interface Resource<State> {
  kind: string;
  /** For messages: "app connection". */
  label: string;
  load(services: Services, id: number | string): Promise<State | undefined>;
  /** For approvals and the audit trail: everything but secrets. */
  describe(state: State): JsonObject;
  /** For an approval's summary, of a record that has no name. */
  titleOf?(state: State): string;
  /** How approvals and the audit trail name a change that is, to people, something done to another record. */
  nameOf?(change: Change<State>): ChangeName;
  /** Refuses a change that conflicts with other records, and otherwise adds its writes. */
  stage(transaction: Transaction, change: Change<State>): Promise<void>;
  /** Adds the writes that cannot wait with a change that does. */
  stageAtOnce?(transaction: Transaction, change: Change<State>): void;
  /** A change that only takes access away, and so never waits for an approval. */
  isUrgent?(change: Change<State>): boolean;
  /** A change that the bootstrap token may make in a recovery. */
  isRecoverable?(change: Change<State>): boolean;
  /** Refuses a change that this kind of caller may not ask for, by whatever route. */
  requireAuthor?(
    author: Pick<Principal, "kind" | "session">,
    change: Change<State>,
    settings: Settings,
  ): void;
  /** What whoever makes or approves this change may not expect of it. */
  changeWarnings?(change: Change<State>): string[];
  /** What a change that waits would mean among the records that are there now. */
  warningsForApprover?(after: State, services: Services): Promise<string[]>;
  /** What must still be the same when a change that waited is made. By default, all that `describe` shows. */
  basisOf?(state: State): unknown;
  /** Carries over what neither a change that waited nor a restore may take back. */
  rebase?(after: State, current: State): State;
}

export interface Submitted<State> extends Change<State> {
  /** Set when the change has not been made, but waits. */
  approval?: Approval;
}

/** What the guard of a route that changes this resource asks for. */
export function permissionsToChange<State>({ isRecoverable }: Resource<State>): Permission[] {
  return isRecoverable ? ["write", "recover"] : ["write"];
}

/**
 * A transaction on behalf of an admin, who must hold the permission at the moment that it commits.
 * A request can be held open, so its token may have been revoked since it was authenticated.
 */
export function transactAs<Result>(
  { services, principal, throwIfLate }: AdminContext,
  needs: Permission,
  work: (transaction: Transaction) => Promise<Result>,
): Promise<Result> {
  return audited(services, async (transaction) => {
    const permissions = await principal.currentPermissions();
    if (!permissions) throw rejection("Bearer", "invalid_token", "The token has just been revoked.");
    requirePermission({ ...principal, permissions }, needs);
    const result = await work(transaction);
    throwIfLate();
    return result;
  });
}

/** The one way to change configuration: `plan` works out the change, which then commits with its audit entry, or waits. */
export function submit<State>(
  context: AdminContext,
  resource: Resource<State>,
  plan: (transaction: Transaction) => Promise<Change<State>>,
): Promise<Submitted<State>> {
  const { services, principal, requestId } = context;
  const isRecovery = principal.permissions.includes("recover");
  return transactAs(context, isRecovery ? "recover" : "write", async (transaction) => {
    const settings = await readSettings(services);
    const change = await plan(transaction);
    if (isSameJson(change.before, change.after)) return change;
    if (isRecovery && !resource.isRecoverable?.(change)) requirePermission(principal, "write");
    resource.requireAuthor?.(principal, change, settings);

    if (!settings.dual_control || isRecovery || resource.isUrgent?.(change)) {
      await resource.stage(transaction, { ...change, isRecovery });
      await auditChange(transaction, resource, change, { actor: principal, request_id: requestId });
      return change;
    }
    // Staged and thrown away, so that nobody is asked to approve what cannot be applied.
    await resource.stage(new Transaction(services, undefined), change);
    resource.stageAtOnce?.(transaction, change);
    const content = { resource: resource.kind, change };
    const request = {
      actor: principal,
      requestId,
      action: RBAC_CHANGE,
      summary: summaryOf(resource, change),
      content,
    };
    return { ...change, approval: await openApproval(transaction, request) };
  });
}

export function auditChange<State>(
  transaction: Transaction,
  resource: Resource<State>,
  change: Change<State>,
  origin: Pick<AuditEvent, "actor" | "request_id" | "approval_id" | "approved_by">,
): Promise<void> {
  const { before, after } = change;
  return audit(transaction, {
    ...origin,
    ...nameOf(resource, change),
    before: before && resource.describe(before),
    after: after && resource.describe(after),
  });
}

export function nameOf<State>(resource: Resource<State>, change: Change<State>): ChangeName {
  const { id, before, after, isRestore } = change;
  const action = isRestore ? "restore" : before === null ? "create" : after === null ? "delete" : "update";
  return resource.nameOf?.(change) ?? { action, resource: resource.kind, resource_id: id };
}

export function summaryOf<State>(resource: Resource<State>, change: Change<State>): string {
  const state = change.after ?? change.before;
  const name = state && (resource.titleOf?.(state) ?? resource.describe(state).name);
  return `${nameOf(resource, change).action} ${resource.label}${typeof name === "string" ? ` ${name}` : ""}`;
}
