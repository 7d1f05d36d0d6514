import { aliasOf } from "../../shared/activity/roster.ts";
import type { Coverage, WorkloadView } from "../../shared/admin/activity/workloads.ts";
import type { Page } from "../../shared/admin/changes/paging.ts";
import type { Command } from "../command.ts";
import { commandGroup } from "./command-group.ts";
import { printTable, printWarning } from "./output.ts";
import { METHOD_OPTIONS, methodIdIn } from "./record-ids.ts";

export const workloads: Command = commandGroup(
  "workloads",
  {
    list: {
      summary:
        "Lists each method and subject that has logged in. --json adds their verified claims, as last seen.",
      options: { ...METHOD_OPTIONS, q: "TEXT", "seen-since": "TIME" },
      async run(call) {
        const { q, seen_since } = call.options;
        const query = { q, seen_since, method_id: await methodIdIn(call), limit: 1000 };
        const items: WorkloadView[] = [];
        const warnings = new Set<string>();
        for await (const page of call.api.pages<Page<WorkloadView> & Coverage>("/workloads", query)) {
          // A table has no use for the claims, which are most of a long list.
          items.push(
            ...page.items.map((item) => (call.switches.has("json") ? item : { ...item, claims: {} })),
          );
          for (const warning of page.warnings) warnings.add(warning);
        }
        call.show(items, () =>
          printTable(items, {
            METHOD: (item) => item.method_name,
            "LAST SEEN": (item) => item.last_seen_at,
            "FIRST SEEN": (item) => item.first_seen_at,
            BLOCK: (item) => item.block_id,
            SUBJECT: ({ subject, workload }) =>
              aliasOf(workload) ? `${subject} (${aliasOf(workload)})` : subject,
          }),
        );
        for (const warning of warnings) printWarning(warning);
      },
    },
  },
  "tokenferry workloads --method ledger-ci --seen-since 2027-01-04",
);
