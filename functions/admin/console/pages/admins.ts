import { type Admin, isActive } from "../../../../shared/admin/access/access-records.ts";
import { getItem, listItems } from "../../../../shared/admin/collections/crud.ts";
import { admins, createAdmin, replaceOwnToken } from "../../../../shared/admin/resources/admins.ts";
import { idInPath } from "../../api.ts";
import { addEditing } from "../forms/editing.ts";
import { type Field, nameField } from "../forms/fields.ts";
import { type Form, formPage, submitForm } from "../forms/form.ts";
import { bodyOf } from "../forms/values.ts";
import { continueSession } from "../session.ts";
import { type Content, type Html, html } from "../view/html.ts";
import { page } from "../view/layout.ts";
import { filterBar, filtersOf, noMatch, PAGE_SIZE, pager, rowLink, searchBox, table } from "../view/lists.ts";
import {
  callout,
  codeBlock,
  confirmed,
  emptyState,
  facts,
  link,
  linkButton,
  muted,
  section,
  status,
} from "../view/parts.ts";
import { capitalised, exactTime, relativeTime } from "../view/words.ts";
import type { AdminVisit, Pages } from "../visit.ts";
import { saveSettings, settingsCard } from "./settings.ts";

const FIELDS: Field[] = [
  nameField("ops-lead"),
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
  {
    path: "expires_at",
    label: "Token expires",
    kind: "line",
    example: "YYYY-MM-DD",
    help: "A date, which means midnight UTC, or a time with its zone. Default: never.",
  },
];
const REVOKED: Field = {
  path: "disabled",
  label: "Revoked",
  kind: "flag",
  help: "Stops the token, and keeps the record.",
};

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
  pages("GET", "/admins", "read", listPage);
  pages("POST", "/admins/settings", "write", saveSettings);
  pages("GET", "/admins/new", "write", (visit) => formPage(visit, NEW_ADMIN, new URLSearchParams()));

  pages("POST", "/admins/new", "write", (visit) =>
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
  addEditing(pages, ["/admins", "Admins"], admins, () => [{ fields: [...FIELDS, REVOKED] }]);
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

function stateOf(admin: Admin, nowMs: number): Html {
  return isActive(admin, nowMs)
    ? status("good", "Active")
    : status("quiet", admin.disabled ? "Revoked" : "Expired");
}

async function listPage(visit: AdminVisit): Promise<Response> {
  const { services, url, canWrite } = visit;
  const { principal } = visit.context;
  const filters = filtersOf(visit, "q");
  const { items, next_cursor } = await listItems(services, admins, { ...filters, limit: String(PAGE_SIZE) });
  const isFirstRun = items.length === 0 && Object.keys(filters).length === 0;
  const create = canWrite && linkButton(url("/admins/new"), "New admin", "primary", "n");
  const rows = items.map((admin) => [
    [rowLink(url(`/admins/${admin.id}`), admin.name), admin.id === principal.id && muted(" (you)")],
    capitalised(admin.role),
    stateOf(admin, services.now()),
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
    lead: "Each has a token of their own, and a name in the audit trail.",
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
            rows.length > 0 ? table(["Admin", "Role", "Token", "Expires"], rows) : noMatch(visit, "admins"),
            pager(visit, filters, next_cursor),
          ],
      section("Settings", await settingsCard(visit)),
      principal.kind === "admin" && section("Your token", html`<div class="card stack">${replace}</div>`),
    ],
  });
}

async function adminPage(visit: AdminVisit): Promise<Response> {
  const { services, url, canWrite } = visit;
  const admin = await getItem(services, admins, idInPath(visit.c));
  const { id, name, version } = admin;
  const remove = confirmed(
    visit,
    "Delete this admin",
    "Their token stops working, and their sessions end. The audit trail keeps their name.",
    {
      path: `/admins/${id}/delete`,
      label: `Delete ${name}`,
      values: { version },
    },
  );
  return page(visit, {
    title: name,
    trail: [["/admins", "Admins"]],
    badge: stateOf(admin, services.now()),
    actions: canWrite && linkButton(url(`/admins/${id}/edit`), "Edit or revoke", "primary", "e"),
    body: [
      facts([
        ["Role", capitalised(admin.role)],
        ["Token expires", admin.expires_at ? exactTime(admin.expires_at) : muted("never")],
        ["Created", exactTime(admin.created_at)],
        [
          "Audit",
          html`${link(url("/audit", { actor: name }), "What they changed")} · ${link(url("/audit", { resource: admins.kind, resource_id: id }), "History")}`,
        ],
      ]),
      canWrite && section("Delete", html`<div class="card stack">${remove}</div>`),
    ],
  });
}
