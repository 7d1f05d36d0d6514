import { readSettings } from "../../../../shared/admin/access/access-records.ts";
import { type AdminState, isInForce, standingOf } from "../../../../shared/admin/access/standing.ts";
import { permissionsToChange } from "../../../../shared/admin/changes/submit.ts";
import { getItem } from "../../../../shared/admin/collections/crud.ts";
import { admins } from "../../../../shared/admin/resources/admins.ts";
import {
  listSuspensions,
  suspend,
  suspensions,
  unsuspend,
} from "../../../../shared/admin/resources/suspensions.ts";
import { idInPath } from "../../api.ts";
import { afterChange } from "../replies.ts";
import { type Content, type Html, html } from "../view/html.ts";
import { page } from "../view/layout.ts";
import { table } from "../view/lists.ts";
import {
  actionButton,
  chips,
  code,
  confirmed,
  facts,
  link,
  linkButton,
  muted,
  section,
  status,
  type Tone,
} from "../view/parts.ts";
import { capitalised, exactTime, relativeTime } from "../view/words.ts";
import type { AdminVisit, Pages } from "../visit.ts";

// One admin's page, and suspensions.

export function addAdminPage(pages: Pages): void {
  pages("GET", "/admins/:id", "read", adminPage);
  pages("POST", "/admins/:id/suspend", "write", async (visit) =>
    afterChange(visit, await suspend(visit.context, idInPath(visit.c), {}), "/admins", "suspended"),
  );
  pages("POST", "/admins/:id/unsuspend", permissionsToChange(suspensions), async (visit) =>
    afterChange(visit, await unsuspend(visit.context, idInPath(visit.c)), "/admins", "unsuspended"),
  );
}

const STATES: Record<AdminState, [Tone, string]> = {
  active: ["good", "Active"],
  suspended: ["bad", "Suspended"],
  disabled: ["quiet", "Revoked"],
  expired: ["quiet", "Expired"],
  token_off: ["quiet", "Token is off"],
  not_admitted: ["quiet", "In no listed group"],
};

export function stateBadge(state: AdminState): Html {
  return status(...STATES[state]);
}

/** With those who have been deleted since, and have no page of their own. */
export async function suspensionsSection(visit: AdminVisit): Promise<Content> {
  const inForce = await listSuspensions(visit.services);
  const rows = inForce.map(({ admin_id, name, suspended_by, suspended_at }) => [
    `${name} (admin ${admin_id})`,
    suspended_by.name,
    relativeTime(suspended_at, visit.services.now()),
    visit.canChangeAccess && actionButton(visit, { path: `/admins/${admin_id}/unsuspend`, label: "Lift" }),
  ]);
  return (
    rows.length > 0 &&
    section(
      "Suspended",
      table(["Admin", "By", "When", "Undo"], rows),
      "They stay out until this is lifted, even if their record is deleted. Lifting makes a token work again.",
    )
  );
}

async function adminPage(visit: AdminVisit): Promise<Response> {
  const { services, url, canWrite, canChangeAccess, context } = visit;
  const admin = await getItem(services, admins, idInPath(visit.c));
  const { state, suspension } = await standingOf(services, admin, await readSettings(services));
  const { id, name, version, sso } = admin;
  const suspendThem =
    canWrite &&
    context.principal.kind === "admin" &&
    state !== "suspended" &&
    confirmed(
      visit,
      "Suspend this admin",
      "For a leaver or a stolen token. It acts at once, even under dual control, and however few admins it leaves. Lifting it waits for approval like any other change.",
      { path: `/admins/${id}/suspend`, label: `Suspend ${name}` },
    );
  const remove = confirmed(
    visit,
    "Delete this admin",
    sso
      ? "Their sessions end. Unless they are suspended, they can sign in again while the identity provider admits them."
      : "Their token stops working, and their sessions end. The audit trail keeps their name.",
    { path: `/admins/${id}/delete`, label: `Delete ${name}`, values: { version } },
  );
  return page(visit, {
    title: name,
    trail: [["/admins", "Admins"]],
    badge: stateBadge(state),
    actions: canChangeAccess && linkButton(url(`/admins/${id}/edit`), "Edit or revoke", "primary", "e"),
    body: [
      facts([
        ["Role", capitalised(admin.role)],
        [
          "Suspended",
          isInForce(suspension) &&
            html`By ${suspension.suspended_by.name}, ${exactTime(suspension.suspended_at)}. ${suspension.reason}`,
        ],
        ["Identity provider", sso && code(sso.issuer)],
        ["Id there", sso && code(sso.subject)],
        ["Admitted by", sso && chips([...sso.groups, ...sso.emails])],
        [
          sso ? "Access ends" : "Token expires",
          admin.expires_at ? exactTime(admin.expires_at) : muted("never"),
        ],
        ["Created", exactTime(admin.created_at)],
        [
          "Audit",
          html`${link(url("/audit", { actor: name }), "What they changed")} · ${link(url("/audit", { resource: admins.kind, resource_id: id }), "History")}`,
        ],
      ]),
      canChangeAccess &&
        section("Take access away", html`<div class="card stack">${suspendThem}${remove}</div>`),
    ],
  });
}
