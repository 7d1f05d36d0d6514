import type { Command } from "../command.ts";
import { change } from "./collection-actions.ts";
import { singleCommand } from "./command-group.ts";
import { METHOD_OPTIONS, methodIdIn } from "./record-ids.ts";

export const revoke: Command = singleCommand(
  "revoke",
  {
    summary:
      "Revokes one issued token, or all that a method has issued so far. APIs that introspect see it at once.",
    options: { jti: "JTI", ...METHOD_OPTIONS },
    run: async (call) =>
      change(call, "POST", "/revocations", { jti: call.options.jti, method_id: await methodIdIn(call) }),
  },
  "tokenferry revoke --method ledger-ci",
);
