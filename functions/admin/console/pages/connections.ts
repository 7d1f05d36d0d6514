import { createItem, getItem, listItems } from "../../../../shared/admin/collections/crud.ts";
import { connections } from "../../../../shared/admin/resources/connections.ts";
import { CONSUMERS, type ConsumerName, consumerNamed } from "../../../../shared/consumers/all.ts";
import { formatOf, methodsOfConnection, type TokenFormat } from "../../../../shared/model/configuration.ts";
import { readAll } from "../../../../shared/store/record-io.ts";
import { counted } from "../../../../shared/util/text.ts";
import { idInPath } from "../../api.ts";
import { addEditing } from "../forms/editing.ts";
import { DESCRIPTION, fieldsOf, nameField, type Section } from "../forms/fields.ts";
import { type Form, formPage, submitForm } from "../forms/form.ts";
import { bodyOf, valuesOf } from "../forms/values.ts";
import { afterChange } from "../replies.ts";
import { type Html, html, multiline } from "../view/html.ts";
import { page } from "../view/layout.ts";
import { filterBar, filtersOf, noMatch, PAGE_SIZE, pager, rowLink, searchBox, table } from "../view/lists.ts";
import { newMethodButton } from "../view/method-parts.ts";
import {
  chips,
  code,
  confirmed,
  copyable,
  emptyState,
  facts,
  link,
  linkButton,
  muted,
  section,
  status,
  tiles,
  warningCallouts,
  withCode,
} from "../view/parts.ts";
import { relativeTime } from "../view/words.ts";
import type { AdminVisit, Pages } from "../visit.ts";
import { setupPage } from "./connection-setup.ts";

const FORMAT_LABELS: Record<TokenFormat, string> = {
  access_token: "Access token (typ at+jwt)",
  jwt: "Plain JWT (typ JWT)",
  jwt_svid: "SPIFFE JWT-SVID",
};

const SECTIONS: Section[] = [
  { fields: [nameField("ledger"), DESCRIPTION] },
  {
    title: "Its tokens",
    fields: [
      {
        path: "audience",
        label: "Audience",
        kind: "line",
        help: html`The <code>aud</code> claim that your API checks. Default: <code>urn:tokenferry:app:&lt;id&gt;</code>`,
      },
      {
        path: "scopes",
        label: "Scopes",
        kind: "words",
        example: "ledger:read ledger:write",
        help: "All that its methods can grant, separated by spaces or commas.",
      },
      {
        path: "token_format",
        label: "Format",
        kind: "choice",
        options: Object.entries(FORMAT_LABELS),
        help: "Entra and Spring Security take only a plain JWT.",
      },
      {
        path: "require_binding",
        label: "Bind every token to",
        kind: "choices",
        options: [
          ["dpop", "A DPoP key"],
          ["mtls", "A client certificate (mutual TLS)"],
        ],
        help: "A bound token is of no use to a thief.",
      },
      {
        path: "disabled",
        label: "Disabled",
        kind: "flag",
        help: "Refuses every login for it. Its methods still reach their other connections.",
      },
    ],
  },
];

/** Without a preset, it offers them. */
function newConnectionForm({ url }: AdminVisit, name: ConsumerName | undefined): Form {
  const consumer = name && CONSUMERS[name];
  const presets = Object.entries(CONSUMERS).map(([each, { label, preset }]) => ({
    href: url("/connections/new", { for: each }),
    label,
    summary: preset.summary,
  }));
  return {
    title: consumer ? `New connection: ${consumer.label}` : "New connection",
    trail: [["/connections", "Connections"]],
    lead: consumer
      ? withCode(consumer.preset.advice)
      : "Start from a preset, or fill in the form for an API of your own.",
    intro: !consumer && tiles(presets),
    action: "/connections/new",
    hidden: name && { for: name },
    sections: SECTIONS,
    submit: "Create connection",
    cancel: "/connections",
  };
}

export function addConnectionPages(pages: Pages): void {
  pages("GET", "/connections", "read", listPage);
  pages("GET", "/connections/new", "write", (visit) => {
    const name = consumerNamed(visit.c.req.query("for"));
    const start = name ? { name, audience: CONSUMERS[name].preset.audience, token_format: "jwt" } : {};
    return formPage(visit, newConnectionForm(visit, name), valuesOf(fieldsOf(SECTIONS), start));
  });
  pages("POST", "/connections/new", "write", (visit) => {
    const name = consumerNamed(visit.form.get("for"));
    return submitForm(visit, newConnectionForm(visit, name), async () => {
      const change = await createItem(visit.context, connections, bodyOf(fieldsOf(SECTIONS), visit.form));
      return afterChange(
        visit,
        change,
        `/connections/${change.id}${name ? `/setup?for=${name}` : ""}`,
        "created",
      );
    });
  });
  pages("GET", "/connections/:id/setup", "read", setupPage);
  pages("GET", "/connections/:id", "read", connectionPage);
  addEditing(pages, ["/connections", "Connections"], connections, () => SECTIONS);
}

function stateOf(disabled: boolean): Html {
  return disabled ? status("quiet", "Disabled") : status("good", "Enabled");
}

async function listPage(visit: AdminVisit): Promise<Response> {
  const { services, url, canWrite } = visit;
  const filters = filtersOf(visit, "q");
  const { items, next_cursor } = await listItems(services, connections, {
    ...filters,
    limit: String(PAGE_SIZE),
  });
  const isFirstRun = items.length === 0 && Object.keys(filters).length === 0;
  const create = canWrite && linkButton(url("/connections/new"), "New connection", "primary", "n");
  const rows = items.map(({ id, name, audience, scopes, disabled }) => [
    rowLink(url(`/connections/${id}`), name),
    stateOf(disabled),
    code(audience),
    chips(scopes),
  ]);
  return page(visit, {
    title: "Connections",
    lead: "A connection stands for an API, a cloud or a cluster: the audience of its tokens, and the scopes that they can have.",
    actions: !isFirstRun && create,
    body: isFirstRun
      ? emptyState(
          "No connections yet",
          "Add one for each API that workloads will call, and then its methods.",
          create,
        )
      : [
          filterBar(visit, searchBox("q", "Search", filters.q, "Name, audience, client ID"), "Search"),
          rows.length > 0
            ? table(["Connection", "State", "Audience", "Scopes"], rows)
            : noMatch(visit, "connections"),
          pager(visit, filters, next_cursor),
        ],
  });
}

async function connectionPage(visit: AdminVisit): Promise<Response> {
  const { services, url, canWrite } = visit;
  const connection = await getItem(services, connections, idInPath(visit.c));
  const { id, name, version, description, require_binding } = connection;
  const methodCount = (await readAll(services.store, methodsOfConnection(id))).length;
  const warnings = await connections.warnings?.(connection, services);
  const history = url("/audit", { resource: connections.kind, resource_id: id });
  const remove =
    methodCount > 0
      ? html`<div class="setting"><p>To delete this connection, first delete or move its methods.</p></div>`
      : confirmed(visit, "Delete this connection", "Its id and client ID are never used again.", {
          path: `/connections/${id}/delete`,
          label: `Delete ${name}`,
          values: { version },
        });
  return page(visit, {
    title: name,
    trail: [["/connections", "Connections"]],
    badge: stateOf(connection.disabled),
    lead: description && multiline(description),
    actions: [
      linkButton(url(`/connections/${id}/setup`), "Set up trust"),
      canWrite && linkButton(url(`/connections/${id}/edit`), "Edit", undefined, "e"),
      newMethodButton(visit, id),
    ],
    body: [
      warningCallouts(warnings),
      facts([
        ["Audience", copyable(connection.audience, "the audience")],
        ["Client ID", copyable(connection.client_id, "the client ID")],
        ["Connection id", id],
        ["Scopes", chips(connection.scopes)],
        ["Format", FORMAT_LABELS[formatOf(connection)]],
        ["Required binding", chips(require_binding)],
        [
          "Methods",
          methodCount > 0
            ? link(url("/methods", { app_connection_id: id }), counted(methodCount, "method"))
            : muted("none yet"),
        ],
        [
          "Changed",
          html`${relativeTime(connection.updated_at, services.now())} · ${link(history, "History")}`,
        ],
      ]),
      canWrite && section("Delete", html`<div class="card stack">${remove}</div>`),
    ],
  });
}
