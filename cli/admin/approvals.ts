import type { ApprovalView, ChangeView } from "../../shared/admin/approvals/approval-views.ts";
import { isUnderWay } from "../../shared/admin/changes/approval-records.ts";
import { concernsAnyone } from "../../shared/admin/resources/methods/preview.ts";
import { excerpt } from "../../shared/util/redaction.ts";
import { type Command, CommandError, EXIT } from "../command.ts";
import type { AdminClient } from "./api-client.ts";
import { type Action, commandGroup } from "./command-group.ts";
import { differences, printJson, printLine, printRecord, printTable, printWarning } from "./output.ts";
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
    ...(approval.change_count && { "changes made": `${approval.changes_made} of ${approval.change_count}` }),
    expires_at,
    warnings: approval.warnings,
  });
  console.log();
  if ("payload" in approval) printJson(approval.payload);
  else if (!approval.changes) printChange(approval);
  for (const [index, change] of approval.changes?.entries() ?? []) {
    if (index > 0) console.log();
    printLine(`${index + 1}. ${change.summary}`);
    for (const warning of change.warnings ?? []) printWarning(`${change.summary}: ${warning}`);
    printChange(change);
  }
}

function printChange({ before, after, preview }: Partial<ChangeView>): void {
  for (const line of differences(before, after)) console.log(line);
  if (!preview || !(before || concernsAnyone(preview))) return;
  console.log();
  printPreview(preview);
}

function pathOf(id: string): string {
  return `/approvals/${encodeURIComponent(id)}`;
}

/** A large batch takes several requests. */
async function decide(api: AdminClient, id: string, step: string): Promise<ApprovalView> {
  for (;;) {
    const { body } = await api.call<ApprovalView>("POST", `${pathOf(id)}/${step}`);
    if (!isUnderWay(body)) return body;
  }
}

/** Each is decided by itself, in the order given: one that fails does not stop the next. */
function decision(step: string, summary: string): Action {
  return {
    summary,
    argument: "ID...",
    async run({ api, argument, allArguments, show }) {
      if (allArguments.length === 1) return void show(await decide(api, argument, step), printApproval);
      const outcomes: (ApprovalView | { id: string; error: string })[] = [];
      let exitCode: number = EXIT.ok;
      for (const id of new Set(allArguments)) {
        try {
          outcomes.push(await decide(api, id, step));
        } catch (error) {
          if (!(error instanceof CommandError)) throw error;
          outcomes.push({ id: excerpt(id, 40), error: error.message });
          exitCode = error.exitCode;
        }
      }
      show(outcomes, (rows) =>
        printTable(rows, {
          ID: (row) => row.id,
          STATUS: (row) => ("error" in row ? "FAILED" : row.status),
          CHANGE: (row) => ("error" in row ? row.error : row.summary),
        }),
      );
      return exitCode;
    },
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
    get: {
      summary: "Shows exactly what would change, and for a method whom that would lock out.",
      argument: "ID",
      run: async ({ api, argument, show }) =>
        show(await api.get<ApprovalView>(pathOf(argument)), printApproval),
    },
    approve: decision("approve", "Approves each. The last approval applies the change, or all of a batch."),
    reject: decision("reject", "Ends each."),
  },
  "tokenferry approvals list --status pending",
);
