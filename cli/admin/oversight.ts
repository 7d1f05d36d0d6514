import type { ApprovalView } from "../../shared/admin/approvals/approvals.ts";
import type { AuditEntry } from "../../shared/admin/changes/audit.ts";
import { type Command, usageError } from "../command.ts";
import { change } from "./collection-actions.ts";
import { type Action, commandGroup, singleCommand } from "./command-group.ts";
import { differences, printJson, printLine, printRecord, printTable } from "./output.ts";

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
    get: onApproval("GET", "", "Shows exactly what would change."),
    approve: onApproval("POST", "/approve", "Approves it. The last approval applies the change."),
    reject: onApproval("POST", "/reject", "Ends it."),
  },
  "tokenferry approvals list --status pending",
);

export const audit: Command = singleCommand(
  "audit",
  {
    summary: "Lists the latest 100 changes, newest first. --jsonl exports all that match, as JSON Lines.",
    options: {
      actor: "NAME",
      action: "ACTION",
      resource: "KIND",
      "resource-id": "ID",
      since: "TIME",
      until: "TIME",
      limit: "N",
    },
    switches: ["jsonl"],
    async run({ api, options: { limit: given, ...filters }, switches, show }) {
      if (given !== undefined && !/^[1-9]\d*$/.test(given))
        throw usageError("--limit must be a positive whole number.");
      const isExport = switches.has("jsonl");
      let left = Number(given ?? (isExport ? Number.POSITIVE_INFINITY : 100));
      const entries: AuditEntry[] = [];
      for await (const entry of api.each<AuditEntry>("/audit", filters)) {
        if (isExport) printLine(JSON.stringify(entry));
        else entries.push(entry);
        if (--left === 0) break;
      }
      if (isExport) return;
      show(entries, (rows) =>
        printTable(rows, {
          ID: (entry) => entry.id,
          TIME: (entry) => entry.time,
          WHO: (entry) => entry.actor.name,
          ACTION: (entry) => entry.action,
          WHAT: (entry) => `${entry.resource} ${entry.resource_id}`,
          NAME: (entry) => (entry.after ?? entry.before)?.name,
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
      options: { "dual-control": "true|false", "bootstrap-token-retired": "true|false" },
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
