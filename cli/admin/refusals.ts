import type { RefusalView } from "../../shared/admin/activity/refusals.ts";
import { type Command, usageError } from "../command.ts";
import { upTo } from "./api-client.ts";
import { singleCommand } from "./command-group.ts";
import { printChecks, printLine, printTable } from "./output.ts";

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
        return show(await api.all<RefusalView>("/refusals"), (items) => {
          printTable(items, REFUSAL_COLUMNS);
          console.error("This lists only logins that named no existing method. Add --all for the others.");
        });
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
