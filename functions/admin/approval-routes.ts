import type { Permission } from "../../shared/admin/access/actor.ts";
import { redeemAction, requestAction } from "../../shared/admin/approvals/action-approvals.ts";
import { listApprovals, presentApproval } from "../../shared/admin/approvals/approval-views.ts";
import { approve, getApproval, reject } from "../../shared/admin/approvals/approvals.ts";
import { requestBatch } from "../../shared/admin/approvals/batches.ts";
import type { Approval } from "../../shared/admin/changes/approval-records.ts";
import type { AdminContext } from "../../shared/admin/changes/submit.ts";
import { type AppContext, jsonReply } from "../http/app.ts";
import { type AdminApi, heldReply, idInPath, queryOf, readAdminBody } from "./api.ts";

export function addApprovalRoutes(api: AdminApi): void {
  function onOne(
    method: "GET" | "POST",
    step: string,
    needs: Permission[],
    act: (context: AdminContext, id: number, c: AppContext) => Promise<Approval>,
  ): void {
    api(method, `/approvals/:id${step}`, needs, async (c, context) =>
      jsonReply(
        c,
        await presentApproval(
          context.services,
          await act(context, idInPath(c), c),
          method === "GET" ? "reading" : "reply",
        ),
      ),
    );
  }

  api("GET", "/approvals", "read", async (c, { services }) =>
    jsonReply(c, await listApprovals(services, queryOf(c))),
  );
  api("POST", "/approvals", "ask", async (c, context) =>
    heldReply(c, context.services, await requestAction(context, await readAdminBody(c))),
  );
  api("POST", "/batches", "write", async (c, context) =>
    heldReply(c, context.services, await requestBatch(context, await readAdminBody(c))),
  );
  onOne("GET", "", ["read", "ask"], getApproval);
  onOne("POST", "/approve", ["write"], approve);
  onOne("POST", "/reject", ["ask"], reject);
  onOne("POST", "/redeem", ["ask"], async (context, id, c) =>
    redeemAction(context, id, await readAdminBody(c)),
  );
}
