import { aliasOf } from "../../shared/activity/roster.ts";
import type { RefusalView } from "../../shared/admin/activity/refusals.ts";
import type { Coverage, WorkloadView } from "../../shared/admin/activity/workloads.ts";
import type { Page } from "../../shared/admin/changes/paging.ts";
import { type Command, usageError } from "../command.ts";
import { upTo } from "./api-client.ts";
import { commandGroup, singleCommand } from "./command-group.ts";
import { printChecks, printLine, printTable, printWarning } from "./output.ts";
import { METHOD_OPTIONS, methodIdIn } from "./record-ids.ts";

// Who got in, and who did not.

export const UNVERIFIED = "The credential did not verify, so what it presented is only a claim.";

export const REFUSAL_COLUMNS = {
  TIME: (refusal: RefusalView) => refusal.time,
  REQUEST: (refusal: RefusalView) => refusal.request_id,
  REASON: (refusal: RefusalView) => refusal.reason,
  VERIFIED: (refusal: RefusalView) => (refusal.claims_verified ? "yes" : "no"),
  DETAIL: (refusal: RefusalView) => refusal.message,
};

export const refusals: Command = singleCommand(
  "refusals",
  {
    summary:
      "Shows why one login failed. With no request id, lists the logins that named no existing method.\n--all lists the latest 100 of all methods, or as many as --limit says.",
    argument: "[REQUEST_ID]",
    options: { verified: "true|false", limit: "N" },
    switches: ["all"],
    async run({ api, argument, options, switches, show }) {
      const isFeed = switches.has("all");
      if (isFeed ? argument : (options.verified ?? options.limit))
        throw usageError("--all takes no request id, and --verified and --limit need --all.");
      if (isFeed) {
        const feed = api.each<RefusalView>("/refusals", { all: "true", verified: options.verified });
        const items: RefusalView[] = [];
        for await (const item of upTo(options.limit, 100, feed)) items.push(item);
        const { TIME, ...columns } = REFUSAL_COLUMNS;
        return show(items, () =>
          printTable(items, { TIME, METHOD: (refusal) => refusal.method_id, ...columns }),
        );
      }
      if (!argument)
        return show(await api.all<RefusalView>("/refusals"), (items) => printTable(items, REFUSAL_COLUMNS));
      // The link in a 401 ends with the id.
      const requestId = encodeURIComponent(argument.split("/").at(-1) ?? "");
      show(
        await api.get<RefusalView>(`/refusals/${requestId}`),
        ({ time, method_id, reason, checks, claims_verified }) => {
          printChecks(checks);
          printLine(
            `${time}, method ${method_id ?? "unknown"}: ${reason}. ${claims_verified ? "" : UNVERIFIED}`.trim(),
          );
        },
      );
    },
  },
  "tokenferry refusals 5d0c1a52-7b1e-4c53-9f0a-3e8d6b2c4f71",
);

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
