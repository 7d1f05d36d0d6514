import { recentRefusals } from "../../../../shared/admin/activity/refusals.ts";
import { listWorkloads } from "../../../../shared/admin/activity/workloads.ts";
import { getItem, updateItem } from "../../../../shared/admin/collections/crud.ts";
import { connections } from "../../../../shared/admin/resources/connections.ts";
import { readConnections } from "../../../../shared/admin/resources/methods/links.ts";
import { methods } from "../../../../shared/admin/resources/methods/methods.ts";
import { revoke } from "../../../../shared/admin/resources/revocations.ts";
import type { Connection } from "../../../../shared/model/configuration.ts";
import { counted } from "../../../../shared/util/text.ts";
import { idInPath } from "../../api.ts";
import { configFields } from "../forms/config-fields.ts";
import { postedVersion } from "../forms/editing.ts";
import { afterChange, redirect } from "../replies.ts";
import { loginSnippet } from "../snippet.ts";
import { showValue } from "../view/difference.ts";
import { healthBadge, type MethodView, reasonOf, refusalTable, viewOf } from "../view/health.ts";
import { type Content, type Html, html, multiline } from "../view/html.ts";
import { page } from "../view/layout.ts";
import {
  actionButton,
  callout,
  chips,
  code,
  codeBlock,
  confirmed,
  copyable,
  emptyState,
  facts,
  folded,
  link,
  linkButton,
  muted,
  section,
  warningCallouts,
} from "../view/parts.ts";
import { duration, relativeTime, typeLabel } from "../view/words.ts";
import type { AdminVisit, Pages } from "../visit.ts";
import { workloadTable } from "./workloads.ts";

export function addMethodPages(pages: Pages): void {
  pages("GET", "/methods/:id", "read", methodPage);

  // With no If-Match: in an emergency, a colleague's edit must not get in the way.
  pages("POST", "/methods/:id/disable", "write", async (visit) => {
    const change = await updateItem(visit.context, methods, idInPath(visit.c), { disabled: true });
    return afterChange(visit, change, `/methods/${change.id}`, "disabled");
  });
  pages("POST", "/methods/:id/enable", "write", async (visit) => {
    const change = await updateItem(
      visit.context,
      methods,
      idInPath(visit.c),
      { disabled: false },
      postedVersion(visit),
    );
    return afterChange(visit, change, `/methods/${change.id}`, "enabled");
  });
  pages("POST", "/methods/:id/revoke", "write", async (visit) => {
    const id = idInPath(visit.c);
    await revoke(visit.context, { method_id: id });
    return redirect(visit, `/methods/${id}`, "revoked");
  });
}

async function methodPage(visit: AdminVisit): Promise<Response> {
  const { services, url, canWrite } = visit;
  const stored = await getItem(services, methods, idInPath(visit.c));
  const [method, connection, others, refusals, seen] = await Promise.all([
    viewOf(services, stored),
    getItem(services, connections, stored.app_connection_id),
    readConnections(services, stored.other_app_connection_ids ?? []),
    recentRefusals(services.store, stored.id),
    listWorkloads(services, { method_id: stored.id, limit: 10 }),
  ]);
  const home = `/methods/${method.id}`;
  const { last_failure, workload_count } = method;

  return page(visit, {
    title: method.name,
    trail: [["/methods", "Methods"]],
    badge: healthBadge(method),
    lead: method.description && multiline(method.description),
    actions: [
      linkButton(url(`${home}/dry-run`), "Dry run"),
      actionButton(visit, { path: `${home}/check`, label: "Check upstream" }),
      seen.items.length > 0 && linkButton(url(`${home}/tighten`), "Tighten"),
      canWrite && linkButton(url(`${home}/edit`), "Edit", "primary", "e"),
    ],
    body: [
      last_failure &&
        callout(
          "bad",
          html`A login failed ${relativeTime(last_failure.time, services.now())}, and none has succeeded since`,
          html`${reasonOf(last_failure)}. ${link(url(`/refusals/${last_failure.request_id}`), "See why")}`,
        ),
      warningCallouts(method.warnings),
      html`<div class="columns">${section("Overview", overview(visit, method, connection, [...others.values()]))}${section("Trust and rules", configFacts(method))}</div>`,
      seen.items.length > 0 &&
        section("Workloads", [
          await workloadTable(visit, seen.items, false),
          seen.next_cursor &&
            html`<p>${link(url("/workloads", { method_id: method.id }), `See all ${counted(workload_count, "workload")}`)}</p>`,
        ]),
      section("Log in", snippet(visit, method, connection)),
      section(
        "Latest refusals",
        refusals.length > 0
          ? refusalTable(visit, refusals)
          : emptyState("No refusals", "When a login fails, the reason shows up here, check by check."),
      ),
      canWrite && section("Take access away", dangerZone(visit, method)),
    ],
  });
}

function overview(
  { url, services }: AdminVisit,
  method: MethodView,
  connection: Connection,
  others: Connection[],
): Html {
  const linkTo = ({ id, name }: Connection): Html => link(url(`/connections/${id}`), name);
  const claims = method.token_claims && JSON.stringify(method.token_claims, null, 2);
  const history = url("/audit", { resource: "method", resource_id: method.id });
  return facts([
    ["Client ID", copyable(method.client_id, "the client ID")],
    ["Audience", copyable(method.audience, "the audience")],
    ["Method id", method.id],
    ["Type", typeLabel(method.type)],
    ["Connection", linkTo(connection)],
    [
      "Other connections",
      others.length > 0 && others.map((other, index) => [index > 0 && ", ", linkTo(other)]),
    ],
    ["Scopes", [chips(method.scopes), method.inherits_scopes && muted(" from the connection")]],
    ["Tags", method.tags.length > 0 && chips(method.tags)],
    ["Token lifetime", duration(method.token_ttl_seconds)],
    ["Template for sub", method.token_subject && code(method.token_subject)],
    ["Further claims", claims && longText(claims)],
    ["Logins a minute", method.max_logins_per_minute && `at most ${method.max_logins_per_minute}`],
    ["Last login", method.last_used_at ? relativeTime(method.last_used_at, services.now()) : muted("never")],
    ["Changed", html`${relativeTime(method.updated_at, services.now())} · ${link(history, "History")}`],
  ]);
}

function configFacts({ type, config, has_reviewer_token }: MethodView): Html {
  const { trust, rules, advanced } = configFields(type);
  return facts(
    [...trust, ...rules, ...advanced].flatMap(({ path, label, kind }): [Content, Content][] => {
      const value = config[path.replace("config.", "")];
      if (kind === "secret") return [[label, has_reviewer_token && "stored, encrypted"]];
      if (value === undefined) return [];
      if (kind === "flag") return [[label, value ? "yes" : "no"]];
      if (kind === "claim rules")
        return Object.entries(value as object).map(([claim, allowed]) => [
          code(claim),
          showValue(`${path}.${claim}`, allowed),
        ]);
      if (kind !== "text") return [[label, showValue(path, value)]];
      const text = typeof value === "string" ? value : JSON.stringify(value, null, 2);
      return [[label, longText(text)]];
    }),
  );
}

function longText(text: string): Html {
  return html`<details><summary>Show</summary><pre>${multiline(text)}</pre></details>`;
}

function snippet({ services }: AdminVisit, method: MethodView, { require_binding }: Connection): Content {
  const { setup, shortest, script } = loginSnippet(services.issuer, method);
  return [
    require_binding.length > 0 &&
      callout(
        "info",
        "The connection issues only bound tokens",
        `Add a proof to this login: ${require_binding.join(" and ")}.`,
      ),
    setup && html`<p class="lead">${setup.where}</p>${codeBlock(setup.yaml, "the YAML")}`,
    shortest.isAction
      ? html`<p class="lead">As a step, with the place where you keep Tokenferry's repository. The token is its output <code>token</code>.</p>`
      : html`<p class="lead">In the workload. The token for your API ends up in <code>CV_JWT</code>.</p>`,
    codeBlock(shortest.text, shortest.isAction ? "the step" : "the command"),
    folded("With only curl and jq", codeBlock(script, "the login script")),
  ];
}

function dangerZone(visit: AdminVisit, { id, name, version, disabled, workload_count }: MethodView): Html {
  const affected =
    workload_count > 0 && ` The inventory has ${counted(workload_count, "workload")} of this method.`;
  const home = `/methods/${id}`;
  const toggle = disabled
    ? html`<div class="setting"><p>This method is disabled, and refuses every login.</p>
${actionButton(visit, { path: `${home}/enable`, label: "Enable", values: { version } })}</div>`
    : confirmed(
        visit,
        "Disable this method",
        ["Logins are refused until you enable it again. This never waits for an approval.", affected],
        {
          path: `${home}/disable`,
          label: "Disable",
        },
      );
  return html`<div class="card stack"><div class="setting"><p>Shut one workload out, and leave the others in.</p>${linkButton(visit.url(`${home}/block`), "Block a workload")}</div>
${toggle}
${confirmed(
  visit,
  "Revoke its tokens",
  "Every token issued so far is revoked, for good, and workloads must log in again. An API that checks only signatures still takes them until they expire.",
  { path: `${home}/revoke`, label: "Revoke all tokens" },
)}
${confirmed(
  visit,
  "Delete this method",
  ["Its id and client ID are never used again, so workloads must be set up anew.", affected],
  {
    path: `${home}/delete`,
    label: `Delete ${name}`,
    values: { version },
  },
)}</div>`;
}
