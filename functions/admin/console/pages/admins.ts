import { readSettings } from "../../../../shared/admin/access/access-records.ts";
import {
  type AdminState,
  isInForce,
  standingOf,
  standingsOf,
} from "../../../../shared/admin/access/standing.ts";
import { permissionsToChange } from "../../../../shared/admin/changes/submit.ts";
import { getItem, listItems } from "../../../../shared/admin/collections/crud.ts";
import { admins, createAdmin, replaceOwnToken } from "../../../../shared/admin/resources/admins.ts";
import {
  listSuspensions,
  suspend,
  suspensions,
  unsuspend,
} from "../../../../shared/admin/resources/suspensions.ts";
import { idInPath } from "../../api.ts";
import { addEditing } from "../forms/editing.ts";
import { type Field, nameField } from "../forms/fields.ts";
import { type Form, formPage, submitForm } from "../forms/form.ts";
import { bodyOf } from "../forms/values.ts";
import { afterChange } from "../replies.ts";
import { continueSession } from "../session.ts";
import { type Content, html } from "../view/html.ts";
import { page } from "../view/layout.ts";
import { filterBar, filtersOf, noMatch, PAGE_SIZE, pager, rowLink, searchBox, table } from "../view/lists.ts";
import {
  actionButton,
  callout,
  chips,
  code,
  codeBlock,
  confirmed,
  emptyState,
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
import { settingsCard } from "./settings.ts";

const NAME = nameField("ops-lead");
const EXPIRY: Field = {
  path: "expires_at",
  label: "Token expires",
  kind: "line",
  example: "YYYY-MM-DD",
  help: "A date, which means midnight UTC, or a time with its zone. Default: never.",
};
const FIELDS: Field[] = [
  NAME,
  {
    path: "role",
    label: "Role",
    kind: "choice",
    isRequired: true,
    options: [
      ["viewer", "Viewer: reads everything, and changes nothing"],
      ["admin", "Admin: changes and approves"],
    ],
  },
  EXPIRY,
];
const REVOKED: Field = {
  path: "disabled",
  label: "Revoked",
  kind: "flag",
  help: "Stops the token, and keeps the record.",
};
const PERSON_FIELDS: Field[] = [
  NAME,
  { ...EXPIRY, label: "Access ends" },
  { ...REVOKED, help: "Stops their sign-ins for as long as this record is kept." },
];

const NEW_ADMIN: Form = {
  title: "New admin",
  trail: [["/admins", "Admins"]],
  lead: "The next page shows their token, once.",
  action: "/admins/new",
  sections: [{ fields: FIELDS }],
  submit: "Create admin",
  cancel: "/admins",
};

export function addAdminPages(pages: Pages): void {
  const toChange = permissionsToChange(admins);
  pages("GET", "/admins", "read", listPage);
  pages("GET", "/admins/new", toChange, (visit) => formPage(visit, NEW_ADMIN, new URLSearchParams()));

  pages("POST", "/admins/new", toChange, (visit) =>
    submitForm(visit, NEW_ADMIN, async () => {
      const { after, approval, token } = await createAdmin(visit.context, bodyOf(FIELDS, visit.form));
      const held =
        approval &&
        callout(
          "info",
          "It does not work yet",
          html`Under dual control, another admin must first approve ${link(visit.url(`/approvals/${approval.id}`), "this request")}.`,
        );
      return tokenPage(visit, `The token of ${after?.name}`, token, held);
    }),
  );

  // As in the API, a viewer may do this too: it grants nothing new.
  pages("POST", "/admins/me/token", "read", async (visit) => {
    const { token } = await replaceOwnToken(visit.context, visit.context.principal.id);
    // The session gets a new CSRF token too, so reloading this page cannot replace the token again.
    const session = await continueSession(visit, visit.session, token);
    const note = callout(
      "info",
      "Your old token has stopped working",
      "You stay signed in here, and nowhere else.",
    );
    return tokenPage({ ...visit, session }, "Your new token", token, note);
  });

  pages("GET", "/admins/:id", "read", adminPage);
  addEditing(pages, ["/admins", "Admins"], admins, ({ sso }) => [
    { fields: sso ? PERSON_FIELDS : [...FIELDS, REVOKED] },
  ]);

  pages("POST", "/admins/:id/suspend", "write", async (visit) =>
    afterChange(visit, await suspend(visit.context, idInPath(visit.c), {}), "/admins", "suspended"),
  );
  pages("POST", "/admins/:id/unsuspend", permissionsToChange(suspensions), async (visit) =>
    afterChange(visit, await unsuspend(visit.context, idInPath(visit.c)), "/admins", "unsuspended"),
  );
}

/** The answer to the post itself: after a redirect, the token would have had to be kept somewhere. */
function tokenPage(visit: AdminVisit, title: string, token: string, note: Content): Promise<Response> {
  return page(visit, {
    title,
    trail: [["/admins", "Admins"]],
    lead: "Copy it now. Only its hash is stored, so it cannot be shown again.",
    body: [
      codeBlock(token, "the token"),
      note,
      html`<p>${linkButton(visit.url("/admins"), "Done", "primary")}</p>`,
    ],
    isNarrow: true,
  });
}

const STATES: Record<AdminState, [Tone, string]> = {
  active: ["good", "Active"],
  suspended: ["bad", "Suspended"],
  disabled: ["quiet", "Revoked"],
  expired: ["quiet", "Expired"],
  token_off: ["quiet", "Token is off"],
  not_admitted: ["quiet", "In no listed group"],
};

/** With those who have been deleted since, and have no page of their own. */
async function suspensionsSection(visit: AdminVisit): Promise<Content> {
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

async function listPage(visit: AdminVisit): Promise<Response> {
  const { services, url, canChangeAccess } = visit;
  const { principal } = visit.context;
  const filters = filtersOf(visit, "q");
  const { items, next_cursor } = await listItems(services, admins, { ...filters, limit: String(PAGE_SIZE) });
  const isFirstRun = items.length === 0 && Object.keys(filters).length === 0;
  const create =
    canChangeAccess && !principal.session && linkButton(url("/admins/new"), "New admin", "primary", "n");
  const rows = (await standingsOf(services, items)).map(({ admin, state }) => [
    [rowLink(url(`/admins/${admin.id}`), admin.name), admin.id === principal.id && muted(" (you)")],
    capitalised(admin.role),
    admin.sso ? "Single sign-on" : "Token",
    status(...STATES[state]),
    admin.expires_at ? relativeTime(admin.expires_at, services.now()) : muted("never"),
  ]);
  const replace = confirmed(
    visit,
    "Replace my token",
    "The current one stops working at once, in the CLI and in your other sessions too.",
    {
      path: "/admins/me/token",
      label: "Replace and show the new one",
    },
  );
  return page(visit, {
    title: "Admins",
    lead: "Each has a name in the audit trail. People who use single sign-on appear here after their first sign-in.",
    actions: !isFirstRun && create,
    body: [
      isFirstRun
        ? emptyState(
            "No named admins yet",
            "Until there is one, the audit trail can only say “bootstrap”.",
            create,
          )
        : [
            filterBar(visit, searchBox("q", "Search", filters.q, "Name"), "Search"),
            rows.length > 0
              ? table(["Admin", "Role", "Signs in with", "State", "Expires"], rows)
              : noMatch(visit, "admins"),
            pager(visit, filters, next_cursor),
          ],
      await suspensionsSection(visit),
      section("Settings", await settingsCard(visit)),
      principal.kind === "admin" &&
        !principal.session &&
        section("Your token", html`<div class="card stack">${replace}</div>`),
    ],
  });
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
    badge: status(...STATES[state]),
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
