import { standingsOf } from "../../../../shared/admin/access/standing.ts";
import { permissionsToChange } from "../../../../shared/admin/changes/submit.ts";
import { listItems } from "../../../../shared/admin/collections/crud.ts";
import { admins, createAdmin, replaceOwnToken } from "../../../../shared/admin/resources/admins.ts";
import { addEditing } from "../forms/editing.ts";
import { type Field, nameField } from "../forms/fields.ts";
import { type Form, formPage, submitForm } from "../forms/form.ts";
import { bodyOf } from "../forms/values.ts";
import { continueSession } from "../session.ts";
import { type Content, html } from "../view/html.ts";
import { page } from "../view/layout.ts";
import { filterBar, filtersOf, noMatch, PAGE_SIZE, pager, rowLink, searchBox, table } from "../view/lists.ts";
import {
  callout,
  codeBlock,
  confirmed,
  emptyState,
  link,
  linkButton,
  muted,
  section,
} from "../view/parts.ts";
import { capitalised, relativeTime } from "../view/words.ts";
import type { AdminVisit, Pages } from "../visit.ts";
import { addAdminPage, stateBadge, suspensionsSection } from "./admin.ts";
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

  addAdminPage(pages);
  addEditing(pages, ["/admins", "Admins"], admins, ({ sso }) => [
    { fields: sso ? PERSON_FIELDS : [...FIELDS, REVOKED] },
  ]);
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
    stateBadge(state),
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
