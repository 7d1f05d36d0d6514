import type { ApprovalView } from "../../shared/admin/approvals/approvals.ts";
import type { AuditEntry } from "../../shared/admin/changes/audit.ts";
import { concernsAnyone } from "../../shared/admin/resources/methods/preview.ts";
import type { Command } from "../command.ts";
import { upTo } from "./api-client.ts";
import { CONNECTIONS_AT, change, givenId, ID_OR_NAME, METHODS_AT } from "./collection-actions.ts";
import { type Action, commandGroup, singleCommand } from "./command-group.ts";
import { differences, printJson, printLine, printRecord, printTable } from "./output.ts";
import { printPreview } from "./preview-lines.ts";

function printApproval(approval: ApprovalView): void {
  const { id, status, summary, requested_by, approved_by, approvals_needed, expires_at } = approval;
  const approvers = approved_by.map(({ name }) => name);
  printRecord({
    id,
    status,
    summary,
    "asked by": requested_by.name,
    "approved by": approvers,
    "approvals needed": approvals_needed,
    expires_at,
    warnings: approval.warnings,
  });
  console.log();
  if ("payload" in approval) printJson(approval.payload);
  else for (const line of differences(approval.before, approval.after)) console.log(line);
  if (!approval.preview || !(approval.before || concernsAnyone(approval.preview))) return;
  console.log();
  printPreview(approval.preview);
}

function onApproval(method: string, step: string, summary: string): Action {
  return {
    summary,
    argument: "ID",
    run: async ({ api, argument, show }) =>
      show(
        (await api.call<ApprovalView>(method, `/approvals/${encodeURIComponent(argument)}${step}`)).body,
        printApproval,
      ),
  };
}

export const approvals: Command = commandGroup(
  "approvals",
  {
    list: {
      summary: "Lists approvals, newest first.",
      options: { status: "STATUS" },
      run: async ({ api, options, show }) =>
        show(await api.all<ApprovalView>("/approvals", options), (items) =>
          printTable(items, {
            ID: (item) => item.id,
            STATUS: (item) => item.status,
            "ASKED BY": (item) => item.requested_by.name,
            APPROVALS: (item) => `${item.approved_by.length}/${item.approvals_needed}`,
            CHANGE: (item) => item.summary,
          }),
        ),
    },
    get: onApproval("GET", "", "Shows exactly what would change, and for a method whom that would lock out."),
    approve: onApproval("POST", "/approve", "Approves it. The last approval applies the change."),
    reject: onApproval("POST", "/reject", "Ends it."),
  },
  "tokenferry approvals list --status pending",
);

const AUDITED_BY_NAME = new Map([
  ["method", METHODS_AT],
  ["method_revocation", METHODS_AT],
  ["app_connection", CONNECTIONS_AT],
  ["cluster_issuer", { path: "/cluster-issuers", label: "cluster issuer" }],
  ["admin", { path: "/admins", label: "admin" }],
]);

export const audit: Command = singleCommand(
  "audit",
  {
    summary: "Lists the latest 100 changes, newest first. --jsonl exports all that match, as JSON Lines.",
    options: {
      actor: "NAME",
      action: "ACTION",
      resource: "KIND",
      "resource-id": ID_OR_NAME,
      since: "TIME",
      until: "TIME",
      limit: "N",
    },
    switches: ["jsonl"],
    async run({ api, options: { limit, ...filters }, switches, show }) {
      const isExport = switches.has("jsonl");
      const place = AUDITED_BY_NAME.get(filters.resource ?? "");
      const resource_id =
        place && filters.resource_id
          ? String(await givenId(api, place, filters.resource_id))
          : filters.resource_id;
      const found = api.each<AuditEntry>("/audit", { ...filters, resource_id });
      const entries: AuditEntry[] = [];
      for await (const entry of upTo(limit, isExport ? Infinity : 100, found)) {
        if (isExport) printLine(JSON.stringify(entry));
        else entries.push(entry);
      }
      if (isExport) return;
      show(entries, (rows) =>
        printTable(rows, {
          ID: (entry) => entry.id,
          TIME: (entry) => entry.time,
          WHO: (entry) => entry.actor.name,
          ACTION: (entry) => entry.action,
          WHAT: (entry) => `${entry.resource} ${entry.resource_id}`,
          NAME: (entry) => (entry.after ?? entry.before)?.[entry.resource === "block" ? "subject" : "name"],
        }),
      );
    },
  },
  "tokenferry audit --since 2027-01-01 --jsonl > audit.jsonl",
);

export const settings: Command = commandGroup(
  "settings",
  {
    get: {
      summary: "Shows the settings.",
      run: async ({ api, show }) => show(await api.get("/settings"), printRecord),
    },
    update: {
      summary: "Changes them.",
      options: {
        "dual-control": "true|false",
        "bootstrap-token-retired": "true|false",
        "workload-retention-days": "N",
      },
      run: (call) => change(call, "PATCH", "/settings", call.options),
    },
  },
  "tokenferry settings update --dual-control true",
);

export const whoami: Command = singleCommand(
  "whoami",
  {
    summary: "Shows who the admin token stands for, and what it may do.",
    run: async ({ api, show }) => show(await api.get("/whoami"), printRecord),
  },
  "tokenferry whoami",
);
