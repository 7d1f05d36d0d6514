import * as v from "valibot";
import { conflict, forbidden } from "../../util/errors.ts";
import { canonicalJson, type JsonObject } from "../../util/json.ts";
import { checked, described, fields, line, matching, validate } from "../../util/schema.ts";
import { isSameActor } from "../access/actor.ts";
import {
  type Approval,
  openApproval,
  RBAC_CHANGE,
  saveApproval,
  statusOf,
} from "../changes/approval-records.ts";
import { type AdminContext, transactAs } from "../changes/submit.ts";
import { contentOf, getApproval } from "./approvals.ts";
import { standingApprovers, whyRequestLapsed } from "./lapses.ts";

// Dual control for the services behind us: they ask, admins approve, and they redeem.

const actionFields = {
  action: checked(matching(/^[\w.:-]+$/, "must be a name such as mfa_disable.", 100), (action) =>
    action.toLowerCase() === RBAC_CHANGE
      ? "is kept for changes to Tokenferry itself. Choose another name."
      : undefined,
  ),
  payload: described(
    checked(v.unknown(), (payload) =>
      JSON.stringify(payload).length > 65_536 ? "must be at most 64 KiB." : undefined,
    ),
    "Any JSON that says exactly what will be done. Admins see it, so it must hold no secret.",
  ),
};

export const redemptionSchema = fields(actionFields);
export const actionRequestSchema = fields({ ...actionFields, reason: v.optional(line(500)) });

export function requestAction(context: AdminContext, body: JsonObject): Promise<Approval> {
  const { principal, requestId } = context;
  const { action, payload, reason } = validate(actionRequestSchema, body);
  const request = {
    actor: principal,
    requestId,
    action,
    summary: reason ? `${action}: ${reason}` : action,
    content: { payload },
  };
  return transactAs(context, "ask", (transaction) => openApproval(transaction, request));
}

export function redeemAction(context: AdminContext, id: number, body: JsonObject): Promise<Approval> {
  const { services, principal, requestId } = context;
  const { action, payload } = validate(redemptionSchema, body);
  return transactAs(context, "ask", async (transaction) => {
    const before = await getApproval(context, id);
    if (!isSameActor(principal, before.requested_by))
      throw forbidden("Only whoever asked for an approval can redeem it.");
    const content = await contentOf(services, before);
    if (
      action !== before.action ||
      !("payload" in content) ||
      canonicalJson(content.payload) !== canonicalJson(payload)
    ) {
      throw conflict(`Approval ${id} is for another action or payload.`);
    }
    const status = statusOf(before, services.now());
    if (status !== "approved")
      throw conflict(`Approval ${id} is ${status}. It can be redeemed once, after it has been approved.`);
    if ((await standingApprovers(services, before)).length < before.approved_by.length) {
      throw conflict("An admin who approved this is no longer one. Ask for it again.");
    }
    // A workload's own token is judged with this very request.
    const lapse = principal.kind === "admin" && (await whyRequestLapsed(services, before, content));
    if (lapse) throw conflict(`Approval ${id} cannot be redeemed: ${lapse}. Ask for it again.`);

    const after: Approval = { ...before, status: "redeemed" };
    await saveApproval(transaction, { actor: principal, requestId }, "redeem", before, after);
    return after;
  });
}
