import * as v from "valibot";
import type { Method } from "../../model/configuration.ts";
import type { Services } from "../../services.ts";
import { readValue, scan } from "../../store/record-io.ts";
import { conflict, forbidden, notFound, Outage } from "../../util/errors.ts";
import { isSameJson, type JsonObject } from "../../util/json.ts";
import { fields, oneOf, validate } from "../../util/schema.ts";
import { isoTime } from "../../util/time.ts";
import { actorOf, isSameActor } from "../access/actor.ts";
import {
  APPROVAL_STATUSES,
  APPROVALS,
  type Approval,
  type ApprovalContent,
  approvalContentKey,
  approvalKey,
  saveApproval,
  statusOf,
} from "../changes/approval-records.ts";
import { fillPage, type Page, pageFields } from "../changes/paging.ts";
import { type AdminContext, applyChange, transactAs } from "../changes/submit.ts";
import type { Transaction } from "../changes/transaction.ts";
import { admins } from "../resources/admins.ts";
import { resourceOf } from "../resources/all.ts";
import { methods } from "../resources/methods/methods.ts";
import { type Preview, previewChange } from "../resources/methods/preview.ts";
import { stillStands, whyRequestLapsed } from "./standing.ts";

export interface ApprovalView extends Approval {
  resource?: string;
  resource_id?: number | string;
  before?: JsonObject | null;
  after?: JsonObject | null;
  warnings?: string[] | undefined;
  /** Of a change to a method that waits: whom it would let in or lock out, as of now. */
  preview?: Preview | undefined;
  payload?: unknown;
}

/** A workload that may only ask sees its own requests, and no others. */
export async function getApproval({ services, principal }: AdminContext, id: number): Promise<Approval> {
  const approval = await readValue(services.store, approvalKey(id));
  if (approval && (principal.permissions.includes("read") || isSameActor(principal, approval.requested_by)))
    return approval;
  throw notFound(`approval ${id}`);
}

export async function contentOf({ store }: Services, { id }: Approval): Promise<ApprovalContent> {
  const content = await readValue(store, approvalContentKey(id));
  if (!content) throw new Outage("store_unavailable", `The content of approval ${id} is missing.`);
  return content;
}

/** A list leaves the previews out, each of which reads and judges all of a method's workloads. */
export async function presentApproval(
  services: Services,
  approval: Approval,
  isInList = false,
): Promise<ApprovalView> {
  const view = { ...approval, status: statusOf(approval, services.now()) };
  const content = await contentOf(services, approval);
  if ("payload" in content) return { ...view, payload: content.payload };
  const { id, before, after } = content.change;
  const { describe, kind, changeWarnings, warningsForApprover } = resourceOf(content.resource);
  const ofChange = changeWarnings?.(content.change);
  const ofResult =
    view.status === "pending" && after ? await warningsForApprover?.(after, services) : undefined;
  const hasPreview = !isInList && view.status === "pending" && kind === methods.kind;
  return {
    ...view,
    resource: kind,
    resource_id: id,
    before: before ? describe(before) : null,
    after: after ? describe(after) : null,
    warnings: ofResult?.length ? [...(ofChange ?? []), ...ofResult] : ofChange,
    preview: hasPreview
      ? await previewChange(services, before as Method | null, after as Method | null)
      : undefined,
  };
}

export const approvalQuery = fields({ ...pageFields, status: v.optional(oneOf(APPROVAL_STATUSES)) });

/** Newest first. */
export function listApprovals(
  services: Services,
  parameters: Record<string, string>,
): Promise<Page<ApprovalView>> {
  const { cursor, limit, status } = validate(approvalQuery, parameters);
  async function* matching(): AsyncGenerator<{ value: ApprovalView }> {
    for await (const { value } of scan(services.store, APPROVALS, {
      after: cursor === undefined ? undefined : approvalKey(cursor),
    })) {
      if (status === undefined || statusOf(value, services.now()) === status)
        yield { value: await presentApproval(services, value, true) };
    }
  }
  return fillPage(matching(), () => true, limit);
}

async function getPending(context: AdminContext, id: number): Promise<Approval> {
  const approval = await getApproval(context, id);
  const status = statusOf(approval, context.services.now());
  if (status !== "pending") throw conflict(`Approval ${id} is ${status}, and no longer pending.`);
  return approval;
}

export async function approve(context: AdminContext, id: number): Promise<Approval> {
  const { services, principal, requestId } = context;
  if (principal.kind !== "admin") throw forbidden("Only a named admin can approve.");

  const { approval, staleBecause } = await transactAs(context, "write", async (transaction) => {
    const before = await getPending(context, id);
    if (isSameActor(principal, before.requested_by))
      throw forbidden("You asked for this, so another admin must approve it.");
    if (before.approved_by.some((actor) => isSameActor(actor, principal)))
      throw conflict("You have approved this already. It needs another admin too.");

    const approvers = [...before.approved_by, actorOf(principal)];
    const standing = await Promise.all(approvers.map((actor) => stillStands(services, actor)));
    const agreed: Approval = { ...before, approved_by: approvers.filter((_actor, index) => standing[index]) };
    const isComplete = agreed.approved_by.length >= agreed.approvals_needed;
    const content = await contentOf(services, before);
    const staleBecause =
      (await whyRequestLapsed(services, before, content)) ??
      (isComplete ? await carryOut(transaction, agreed, content, requestId) : undefined);
    const decided_at = isoTime(services.now());
    let after = agreed;
    if (staleBecause) after = { ...before, status: "stale", decided_at };
    else if (isComplete) after = { ...agreed, status: "approved", decided_at };
    await saveApproval(
      transaction,
      { actor: principal, requestId },
      staleBecause ? "void" : "approve",
      before,
      after,
    );
    return { approval: after, staleBecause };
  });
  if (staleBecause) throw conflict(`Nothing was changed: ${staleBecause}. Ask for it again.`);
  return approval;
}

/** Applies exactly the change that was shown, or says why it no longer can be. */
async function carryOut(
  transaction: Transaction,
  approval: Approval,
  content: ApprovalContent,
  requestId: string,
): Promise<string | undefined> {
  const { services } = transaction;
  if ("payload" in content) return undefined;

  const resource = resourceOf(content.resource);
  const { change } = content;
  const current = (await resource.load(services, change.id)) ?? null;
  const shown = (state: unknown): unknown => state && resource.describe(state);
  if (!isSameJson(shown(current), shown(change.before)))
    return `the ${resource.label} has changed since this was asked for`;

  const after =
    current && change.after && resource.rebase ? resource.rebase(change.after, current) : change.after;
  const origin = {
    actor: approval.requested_by,
    request_id: requestId,
    approval_id: approval.id,
    approved_by: approval.approved_by,
  };
  await applyChange(transaction, resource, { ...change, before: current, after }, origin);
  return undefined;
}

/** Any admin can reject, and whoever asked can withdraw. */
export function reject(context: AdminContext, id: number): Promise<Approval> {
  const { services, principal, requestId } = context;
  return transactAs(context, "ask", async (transaction) => {
    const before = await getPending(context, id);
    if (principal.kind === "workload" && !isSameActor(principal, before.requested_by))
      throw forbidden("A workload can withdraw only its own requests.");
    if (await concernsOwnRecord(context, before))
      throw forbidden("This is about you, so another admin must decide it.");
    const after: Approval = {
      ...before,
      status: "rejected",
      rejected_by: actorOf(principal),
      decided_at: isoTime(services.now()),
    };
    await saveApproval(transaction, { actor: principal, requestId }, "reject", before, after);
    return after;
  });
}

/** Otherwise whoever holds a stolen token could reject its removal for ever. */
async function concernsOwnRecord(
  { services, principal }: AdminContext,
  approval: Approval,
): Promise<boolean> {
  if (principal.kind !== "admin" || isSameActor(principal, approval.requested_by)) return false;
  const content = await contentOf(services, approval);
  return "change" in content && content.resource === admins.kind && content.change.id === principal.id;
}
