import { grantedScopes } from "../../model/audiences.ts";
import { methodKey } from "../../model/configuration.ts";
import type { TokenOrigin } from "../../model/revocations.ts";
import { newTokenId } from "../../model/token-id.ts";
import { findBacking } from "../../oauth/token-status.ts";
import type { Services } from "../../services.ts";
import { readValue } from "../../store/record-io.ts";
import { type Actor, permissionsOf } from "../access/actor.ts";
import { voidBefore } from "../access/cut-offs.ts";
import { canWrite, readStanding } from "../access/standing.ts";
import { type Approval, type ApprovalContent, RBAC_CHANGE } from "../changes/approval-records.ts";

// A request waits for up to a day. What someone said in that time counts only while they could still say it.

/** A named admin's word counts while they are one. After a suspension or the loss of a group, it never counts again. */
async function stillStands(services: Services, { kind, id }: Actor, saidAt: string): Promise<boolean> {
  if (kind !== "admin") return true;
  const standing = await readStanding(services, id);
  const ends = [standing?.suspension?.lifted_at, await voidBefore(services, standing?.admin.sso)];
  return canWrite(standing) && ends.every((time) => !time || time <= saidAt);
}

/** Those whose approval still counts. */
export async function standingApprovers(services: Services, approval: Approval): Promise<Actor[]> {
  const { approved_by, approved_at, created_at } = approval;
  const standing = await Promise.all(
    approved_by.map((actor) => stillStands(services, actor, approved_at?.[String(actor.id)] ?? created_at)),
  );
  return approved_by.filter((_actor, index) => standing[index]);
}

/** Why the request no longer counts, if it does not. A token that has only expired is no reason. */
export async function whyRequestLapsed(
  services: Services,
  approval: Approval,
  { asked_with }: ApprovalContent,
): Promise<string | undefined> {
  const asker = approval.requested_by;
  if (asker.kind !== "workload")
    return (await stillStands(services, asker, approval.created_at))
      ? undefined
      : "the admin who asked for this is no longer one, or has been shut out since";

  const origin = asked_with ?? (await presumedOrigin(services, approval));
  const subject = asker.name.slice(`${asker.id}:`.length);
  const backing = origin && (await findBacking(services.store, origin, subject));
  if (!backing)
    return "the token of the workload that asked for this has been revoked, or the workload is blocked, or its method is disabled or gone";
  const permissions = permissionsOf(grantedScopes(services.issuer, backing.method, backing.connection));
  return permissions.includes(approval.action === RBAC_CHANGE ? "write" : "ask")
    ? undefined
    : "the workload that asked for this has lost the scope that it needs";
}

/** For a request that does not name its token: one that the method issued at the time of asking. */
async function presumedOrigin({ store }: Services, approval: Approval): Promise<TokenOrigin | undefined> {
  const method = await readValue(store, methodKey(Number(approval.requested_by.id)));
  if (!method) return undefined;
  const { id, client_id, app_connection_id } = method;
  return {
    jti: newTokenId(Date.parse(approval.created_at)),
    method_id: id,
    client_id,
    app_connection_id,
    kid: "",
  };
}
