import type { TokenOrigin } from "../../model/revocations.ts";
import type { Services } from "../../services.ts";
import { descending, type Key, put, scan } from "../../store/record-io.ts";
import { isoTime } from "../../util/time.ts";
import { type Actor, actorOf, type Principal } from "../access/actor.ts";
import { releasePlace, takePlace } from "./approval-quota.ts";
import { audit } from "./audit.ts";
import type { Transaction } from "./transaction.ts";

export const APPROVAL_STATUSES = ["pending", "approved", "rejected", "expired", "stale", "redeemed"] as const;
export type ApprovalStatus = (typeof APPROVAL_STATUSES)[number];

/** The action of every change to Tokenferry's own configuration. */
export const RBAC_CHANGE = "rbac_change";
const LIFETIME_MS = 24 * 3600 * 1000;

export interface Approval {
  id: number;
  action: string;
  /** Never stored as "expired": see `statusOf`. */
  status: ApprovalStatus;
  summary: string;
  requested_by: Actor;
  created_at: string;
  expires_at: string;
  approvals_needed: number;
  approved_by: Actor[];
  /** By the admin's id. Earlier releases left it out. */
  approved_at?: Record<string, string>;
  rejected_by: Actor | null;
  decided_at: string | null;
  /** Of a batch: how many changes it has, and how many of them, from the first on, have been made. */
  change_count?: number | undefined;
  changes_made?: number | undefined;
}

export interface HeldChange {
  resource: string;
  change: { id: number | string; before: unknown; after: unknown; isRestore?: boolean };
}

/** What is to be approved. It is kept apart from the approval, because it can be large. */
export type ApprovalContent = {
  /** The token of a workload that asked. Version 0.1.0 left it out. */
  asked_with?: TokenOrigin | undefined;
} & (HeldChange | { changes: HeldChange[]; request_digest: string } | { payload: unknown });

export function changesIn(content: ApprovalContent): HeldChange[] {
  return "changes" in content ? content.changes : "change" in content ? [content] : [];
}

export const APPROVALS: Key<Approval> = "config/approval/";

export function approvalKey(id: number): Key<Approval> {
  return APPROVALS + descending(id);
}

export function approvalContentKey(id: number): Key<ApprovalContent> {
  return `config/approval-content/${descending(id)}`;
}

export function statusOf({ action, status, expires_at }: Approval, nowMs: number): ApprovalStatus {
  const isOpen = status === "pending" || (status === "approved" && action !== RBAC_CHANGE);
  return isOpen && nowMs >= Date.parse(expires_at) ? "expired" : status;
}

/** Of a batch that has all its approvals, and only some of its changes. */
export function isUnderWay({ status, changes_made, approved_by, approvals_needed }: Approval): boolean {
  return status === "pending" && Boolean(changes_made) && approved_by.length >= approvals_needed;
}

/** Approvals are kept newest first and all live equally long, so the first expired one ends the search. */
export async function waitingApprovals({ store, now }: Services, limit = Infinity): Promise<Approval[]> {
  const waiting: Approval[] = [];
  for await (const { value } of scan(store, APPROVALS, { pageSize: 50 })) {
    if (Date.parse(value.expires_at) <= now() || waiting.length === limit) break;
    if (value.status === "pending") waiting.push(value);
  }
  return waiting;
}

export interface ApprovalRequest {
  actor: Principal;
  requestId: string;
  action: string;
  summary: string;
  content: ApprovalContent;
}

export async function openApproval(
  transaction: Transaction,
  { actor, requestId, action, summary, content }: ApprovalRequest,
): Promise<Approval> {
  const now = transaction.services.now();
  const approval: Approval = {
    id: transaction.next("approval"),
    action,
    status: "pending",
    summary,
    requested_by: actorOf(actor),
    created_at: isoTime(now),
    expires_at: isoTime(now + LIFETIME_MS),
    // Two named admins stand behind everything. One who asks is the first of them.
    approvals_needed: actor.kind === "admin" ? 1 : 2,
    approved_by: [],
    rejected_by: null,
    decided_at: null,
    ...("changes" in content && { change_count: content.changes.length, changes_made: 0 }),
  };
  await takePlace(transaction, approval, action !== RBAC_CHANGE);
  transaction.writes.push(put(approvalContentKey(approval.id), { ...content, asked_with: actor.origin }));
  await saveApproval(transaction, { actor, requestId }, "request", null, approval);
  return approval;
}

export async function saveApproval(
  transaction: Transaction,
  { actor, requestId }: Pick<ApprovalRequest, "actor" | "requestId">,
  action: string,
  before: Approval | null,
  after: Approval,
): Promise<void> {
  if (before?.status === "pending" && after.status !== "pending")
    await releasePlace(transaction, after, actor);
  transaction.writes.push(put(approvalKey(after.id), after));
  await audit(transaction, {
    actor,
    request_id: requestId,
    action,
    resource: "approval",
    resource_id: after.id,
    before: before && { ...before },
    after: { ...after },
  });
}
