import type { Block } from "../../shared/admin/resources/blocks.ts";
import { type Command, CommandError, usageError } from "../command.ts";
import { change } from "./collection-actions.ts";
import { commandGroup, type Invocation } from "./command-group.ts";
import { printRecord, printTable } from "./output.ts";
import { METHOD_OPTIONS, methodIdIn } from "./record-ids.ts";

const ID_OR_SUBJECT = "ID|SUBJECT";

/** Google's subjects are digits too, so with a method the argument is always a subject. */
async function blockPath(call: Invocation): Promise<string> {
  const { api, argument } = call;
  const method_id = await methodIdIn(call);
  if (method_id === undefined && /^\d{1,15}$/.test(argument)) return `/blocks/${argument}`;
  const [block, another] = (await api.all<Block>("/blocks", { method_id, limit: 1000 })).filter(
    ({ subject }) => subject === argument,
  );
  if (!block) throw new CommandError("No workload with that subject is blocked.");
  if (another) throw usageError("That subject is blocked on several methods. Add --method.");
  return `/blocks/${block.id}`;
}

export const blocks: Command = commandGroup(
  "blocks",
  {
    list: {
      summary: "Lists the blocks that are in force.",
      options: { ...METHOD_OPTIONS, q: "TEXT" },
      run: async (call) =>
        call.show(
          await call.api.all<Block>("/blocks", { q: call.options.q, method_id: await methodIdIn(call) }),
          (items) =>
            printTable(items, {
              ID: (block) => block.id,
              METHOD: (block) => block.method_id,
              SUBJECT: (block) => block.subject,
              EXPIRES: (block) => block.expires_at,
              REASON: (block) => block.reason,
            }),
        ),
    },
    get: {
      summary: "Shows one.",
      argument: ID_OR_SUBJECT,
      options: METHOD_OPTIONS,
      run: async (call) => call.show(await call.api.get(await blockPath(call)), printRecord),
    },
    create: {
      summary:
        "Refuses one workload's logins, and makes its tokens so far inactive. This never waits for an approval.",
      options: { ...METHOD_OPTIONS, subject: "SUBJECT", reason: "TEXT", "expires-at": "TIME" },
      async run(call) {
        const { subject, reason, expires_at } = call.options;
        const method_id = await methodIdIn(call);
        if (!method_id || !subject)
          throw usageError("Give --method and --subject. See them with: tokenferry workloads");
        await change(call, "POST", "/blocks", { method_id, subject, reason, expires_at });
      },
    },
    delete: {
      summary: "Lifts one. The workload's earlier tokens stay inactive.",
      argument: ID_OR_SUBJECT,
      options: METHOD_OPTIONS,
      run: async (call) => change(call, "DELETE", await blockPath(call)),
    },
  },
  "tokenferry blocks create --method ledger-ci --subject repo:acme/old:ref:refs/heads/main --reason leaked",
);
