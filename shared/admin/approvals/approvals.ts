import type { Services } from "../../services.ts";
import { readValue } from "../../store/record-io.ts";
import { conflict, forbidden, notFound, Outage } from "../../util/errors.ts";
import { isoTime } from "../../util/time.ts";
import { readSettings } from "../access/access-records.ts";
import { actorOf, isSameActor } from "../access/actor.ts";
import {
  type Approval,
  type ApprovalContent,
  approvalContentKey,
  approvalKey,
  changesIn,
  type HeldChange,
  isUnderWay,
  saveApproval,
  statusOf,
} from "../changes/approval-records.ts";
import { type AdminContext, auditChange, transactAs } from "../changes/submit.ts";
import type { Transaction } from "../changes/transaction.ts";
import { admins } from "../resources/admins.ts";
import { standingApprovers, whyRequestLapsed } from "./lapses.ts";
import { type Staged, staleReason, Trial } from "./trial.ts";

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

async function getPending(context: AdminContext, id: number): Promise<Approval> {
  const approval = await getApproval(context, id);
  const status = statusOf(approval, context.services.now());
  if (status !== "pending") throw conflict(`Approval ${id} is ${status}, and no longer pending.`);
  return approval;
}

/** Well short of the request's deadline. */
const MAX_CARRYING_OUT_MS = 10_000;

/** A batch that is too large for one commit takes several. If time runs out it stays pending, and is approved again. */
export async function approve(context: AdminContext, id: number): Promise<Approval> {
  if (context.principal.kind !== "admin") throw forbidden("Only a named admin can approve.");
  const startedAt = performance.now();
  for (;;) {
    const { approval, staleBecause } = await transactAs(context, "write", (transaction) =>
      approveOnce(context, transaction, id),
    );
    const { changes_made, change_count } = approval;
    if (staleBecause) {
      const made = changes_made
        ? `Only ${changes_made} of ${change_count} changes were made`
        : "Nothing was changed";
      throw conflict(`${made}: ${staleBecause}. Ask for it again.`);
    }
    if (!isUnderWay(approval) || performance.now() - startedAt > MAX_CARRYING_OUT_MS) return approval;
  }
}

async function approveOnce(
  context: AdminContext,
  transaction: Transaction,
  id: number,
): Promise<{ approval: Approval; staleBecause: string | undefined }> {
  const { services, principal, requestId } = context;
  const before = await getPending(context, id);
  if (isSameActor(principal, before.requested_by))
    throw forbidden("You asked for this, so another admin must approve it.");
  const now = isoTime(services.now());
  let agreed: Approval = { ...before, approved_by: await standingApprovers(services, before) };
  const hasApproved = agreed.approved_by.some((actor) => isSameActor(actor, principal));
  if (hasApproved && !isUnderWay(before))
    throw conflict("You have approved this already. It needs another admin too.");
  if (!hasApproved) {
    const approved_at = { ...agreed.approved_at, [String(principal.id)]: now };
    agreed = { ...agreed, approved_by: [...agreed.approved_by, actorOf(principal)], approved_at };
  }

  const content = await contentOf(services, before);
  const changes = changesIn(content);
  const isComplete = agreed.approved_by.length >= agreed.approvals_needed;
  const outcome =
    (await whyRequestLapsed(services, before, content)) ??
    (isComplete ? await carryOut(transaction, agreed, changes, requestId) : undefined);

  const staleBecause = typeof outcome === "string" ? outcome : undefined;
  let after = agreed;
  if (staleBecause) after = { ...before, status: "stale", decided_at: now };
  else if (outcome === changes.length) after = { ...agreed, status: "approved", decided_at: now };
  if (typeof outcome === "number" && before.change_count) after = { ...after, changes_made: outcome };
  const action = staleBecause ? "void" : hasApproved ? "continue" : "approve";
  await saveApproval(transaction, { actor: principal, requestId }, action, before, after);
  return { approval: after, staleBecause };
}

/** About as many changes as one commit takes. */
const STAGED_AHEAD = 20;

/** Makes as many changes as one commit takes, and returns how many are made by then, or why no more can be. */
async function carryOut(
  transaction: Transaction,
  approval: Approval,
  changes: HeldChange[],
  requestId: string,
): Promise<number | string> {
  const { id: approval_id, requested_by: actor, approved_by, changes_made: first = 0 } = approval;
  const trial = new Trial(transaction.services, transaction);
  const settings = await readSettings(transaction.services);
  const staged: Staged[] = [];
  // The first change is made only if all can be.
  for (const held of changes.slice(first, first === 0 ? undefined : first + STAGED_AHEAD)) {
    const step = await trial.stageHeld(held);
    if (!step) return staleReason(held);
    step.resource.requireAuthor?.(actor, step.change, settings);
    staged.push(step);
  }

  Object.assign(transaction.counters, trial.counters);
  let made = first;
  for (const { resource, change, writes } of staged) {
    if (made > first && !transaction.hasRoomFor(writes)) break;
    transaction.writes.push(...writes);
    await auditChange(transaction, resource, change, {
      actor,
      request_id: requestId,
      approval_id,
      approved_by,
    });
    made++;
  }
  return made;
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
