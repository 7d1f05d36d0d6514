import type { Resealing } from "../../shared/admin/secret/reseal.ts";
import { counted } from "../../shared/util/text.ts";
import { type Command, CommandError, EXIT, usageError } from "../command.ts";
import { commandGroup } from "./command-group.ts";
import { printLine } from "./output.ts";

/** Enough for 50,000 records. More means that something keeps sealing with the old secret. */
const MAX_CALLS = 1000;

const actions: Command = commandGroup(
  "secret",
  {
    reseal: {
      summary: `Rewrites all that is stored under TOKENFERRY_PREVIOUS_SECRET, so that TOKENFERRY_SECRET opens it.
Run it once every instance has both. It changes no credential, never waits for approval, and can be run again.`,
      async run({ api, show }) {
        let resealed = 0;
        for (let call = 0; call < MAX_CALLS; call++) {
          const { body } = await api.call<Resealing>("POST", "/secret/reseal");
          resealed += body.resealed;
          if (body.resealed > 0) continue;
          show({ ...body, resealed }, printOutcome);
          return body.unreadable.length > 0 ? EXIT.failure : EXIT.ok;
        }
        throw new CommandError(
          "Records keep coming back under the old secret. Give every instance the new one first.",
        );
      },
    },
  },
  "tokenferry secret reseal",
);

function printOutcome({ resealed, unreadable }: Resealing): void {
  printLine(`Resealed ${counted(resealed, "record")}.`);
  for (const { resource, id, name } of unreadable)
    printLine(
      `Opens with neither secret: ${id === resource ? resource : `${resource} ${id}`}${name ? ` (${name})` : ""}`,
    );
  printLine(
    unreadable.length > 0
      ? "Put the secret that these were saved under in TOKENFERRY_PREVIOUS_SECRET, or save their credentials again."
      : "Nothing stored needs TOKENFERRY_PREVIOUS_SECRET any more.",
  );
}

/** A group's first action runs when none is named, and this one writes. */
export const secret: Command = (args) => {
  if (/^(\w|--help$|-h$)/.test(args[0] ?? "")) return actions(args);
  throw usageError('Did you mean "tokenferry secret reseal"?');
};
