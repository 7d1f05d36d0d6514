import type { Permission } from "../../shared/admin/access/actor.ts";
import { presentApproval } from "../../shared/admin/approvals/approval-views.ts";
import type { Approval } from "../../shared/admin/changes/approval-records.ts";
import type { AdminContext } from "../../shared/admin/changes/submit.ts";
import type { Services } from "../../shared/services.ts";
import { notFound } from "../../shared/util/errors.ts";
import type { JsonObject } from "../../shared/util/json.ts";
import { type AppContext, jsonReply } from "../http/app.ts";
import { readJsonObject } from "../http/body.ts";

export const MAX_ADMIN_BYTES = 1024 * 1024;

type AdminHandler = (c: AppContext, context: AdminContext) => Promise<Response>;

/**
 * The only way to add an admin route, so that none can lack its guard.
 * The caller needs any one of the permissions. Paths start behind /workload-identity.
 */
export type AdminApi = (
  method: "GET" | "POST" | "PATCH" | "DELETE",
  path: string,
  needs: Permission | Permission[],
  handler: AdminHandler,
) => void;

export function readAdminBody(c: AppContext): Promise<JsonObject> {
  return readJsonObject(c, MAX_ADMIN_BYTES);
}

export function idInPath(c: AppContext): number {
  const id = c.req.param("id") ?? "";
  if (!/^[1-9]\d*$/.test(id) || !Number.isSafeInteger(Number(id)))
    throw notFound("such record: an id is a positive whole number");
  return Number(id);
}

/** An empty parameter counts as left out: forms and scripts send them. */
export function queryOf(c: AppContext): Record<string, string> {
  return Object.fromEntries(Object.entries(c.req.query()).filter(([, value]) => value.trim() !== ""));
}

export async function heldReply(
  c: AppContext,
  services: Services,
  approval: Approval,
  more?: JsonObject,
): Promise<Response> {
  const location = `${services.issuer}/workload-identity/approvals/${approval.id}`;
  return jsonReply(c, { ...(await presentApproval(services, approval, "reply")), ...more }, 202, {
    location,
  });
}
