import type { Setup } from "../../shared/admin/resources/consumer-setup.ts";
import { CONSUMER_NAMES, consumerNamed } from "../../shared/consumers/all.ts";
import { type Connection, TOKEN_FORMATS } from "../../shared/model/configuration.ts";
import { showInvisibleInLines } from "../../shared/util/text.ts";
import { type Command, usageError } from "../command.ts";
import { type CollectionCommand, collectionActions, switchActions } from "./collection-actions.ts";
import { type Action, commandGroup } from "./command-group.ts";
import { printWarning } from "./output.ts";
import { CONNECTIONS_AT, ID_OR_NAME, idOf, METHODS_AT, pathOf } from "./record-ids.ts";

const CONNECTIONS: CollectionCommand<Connection> = {
  ...CONNECTIONS_AT,
  columns: {
    ID: (connection) => connection.id,
    NAME: (connection) => connection.name,
    AUDIENCE: (connection) => connection.audience,
    SCOPES: (connection) => connection.scopes,
    BINDING: (connection) => connection.require_binding,
    STATE: (connection) => (connection.disabled ? "disabled" : "ok"),
  },
  fields: {
    name: "NAME",
    description: "TEXT",
    audience: "AUD",
    scopes: "A,B",
    "require-binding": "dpop,mtls",
    "token-format": TOKEN_FORMATS.join("|"),
  },
};

const setup: Action = {
  summary: `Prints a script that makes another system trust its tokens, for one subject. It changes nothing.
The subject is that of --method, or of the connection's only method, unless --subject gives one.`,
  argument: ID_OR_NAME,
  options: { for: CONSUMER_NAMES.join("|"), method: ID_OR_NAME, subject: "SUB" },
  async run({ api, argument, options: { method, ...query }, show }) {
    if (!consumerNamed(query.for)) throw usageError(`--for must be one of ${CONSUMER_NAMES.join(", ")}.`);
    const method_id = method && (await idOf(api, METHODS_AT, method));
    const path = `${await pathOf(api, CONNECTIONS, argument)}/setup`;
    show(await api.get<Setup>(path, { ...query, method_id }), ({ script, warnings }) => {
      process.stdout.write(showInvisibleInLines(script));
      for (const warning of warnings) printWarning(warning);
    });
  },
};

export const connections: Command = commandGroup(
  "app-connections",
  {
    ...collectionActions(CONNECTIONS),
    ...switchActions(
      CONNECTIONS,
      "Stops every login for it. Its methods still reach their other connections.",
    ),
    setup,
  },
  "tokenferry app-connections create --name ledger --scopes ledger:read,ledger:write",
);
