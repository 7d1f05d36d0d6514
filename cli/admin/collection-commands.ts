import type { Admin } from "../../shared/admin/access/access-records.ts";
import type { AdminState, Suspension } from "../../shared/admin/access/standing.ts";
import type { ClusterIssuer } from "../../shared/admin/resources/cluster-issuers.ts";
import type { Setup } from "../../shared/admin/resources/consumer-setup.ts";
import { CONSUMER_NAMES, consumerNamed } from "../../shared/consumers/all.ts";
import { type Connection, TOKEN_FORMATS } from "../../shared/model/configuration.ts";
import { showInvisibleInLines } from "../../shared/util/text.ts";
import { type Command, usageError } from "../command.ts";
import { readInput } from "../input.ts";
import { type CollectionCommand, change, collectionActions, switchActions } from "./collection-actions.ts";
import { type Action, commandGroup } from "./command-group.ts";
import { printTable, printWarning } from "./output.ts";
import {
  ADMINS_AT,
  CLUSTER_ISSUERS_AT,
  CONNECTIONS_AT,
  ID_OR_NAME,
  idOf,
  METHODS_AT,
  pathOf,
} from "./record-ids.ts";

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

const ADMINS: CollectionCommand<Admin & { active: boolean; state?: AdminState }> = {
  ...ADMINS_AT,
  columns: {
    ID: (admin) => admin.id,
    NAME: (admin) => admin.name,
    ROLE: (admin) => admin.role,
    STATE: ({ state, active, disabled }) => state ?? (active ? "active" : disabled ? "disabled" : "expired"),
    EXPIRES: (admin) => admin.expires_at,
    "SIGNS IN WITH": (admin) => admin.sso?.issuer ?? "a token",
  },
  fields: { name: "NAME", role: "admin|viewer", "expires-at": "TIME" },
};

export const admins: Command = commandGroup(
  "admins",
  {
    ...collectionActions(ADMINS),
    ...switchActions(ADMINS, "Revokes the admin's token, and keeps the record."),
    suspend: {
      summary:
        "Shuts a leaver or a stolen token out at once, even under dual control. Only a named admin may.",
      argument: ID_OR_NAME,
      options: { reason: "TEXT" },
      run: async (call) =>
        change(call, "POST", `${await pathOf(call.api, ADMINS, call.argument)}/suspend`, call.options),
    },
    unsuspend: {
      summary: "Undoes suspend. For an admin who has been deleted since, give the id.",
      argument: ID_OR_NAME,
      run: async (call) => change(call, "POST", `${await pathOf(call.api, ADMINS, call.argument)}/unsuspend`),
    },
    suspensions: {
      summary: "Lists the suspensions that are in force, those of deleted admins too.",
      run: async ({ api, show }) =>
        show(await api.all<Suspension>("/suspensions"), (items) =>
          printTable(items, {
            ID: (item) => item.admin_id,
            NAME: (item) => item.name,
            SINCE: (item) => item.suspended_at,
            BY: (item) => item.suspended_by.name,
            REASON: (item) => item.reason,
          }),
        ),
    },
    "replace-token": {
      summary: "Gives you a new token, and ends your old one.",
      run: (call) => change(call, "POST", "/admins/me/token"),
    },
  },
  "tokenferry admins create --name ops-lead --role admin",
);

const CLUSTER_ISSUERS: CollectionCommand<ClusterIssuer & { issuer: string }> = {
  ...CLUSTER_ISSUERS_AT,
  columns: {
    ID: (item) => item.id,
    NAME: (item) => item.name,
    ISSUER: (item) => item.issuer,
    KEYS: (item) => item.public_keys.length,
  },
  fields: { name: "NAME", description: "TEXT", "public-keys": "FILE" },
};

/** The API wants the keys themselves, where the flag names their file. */
function readingKeyFile(action: Action): Action {
  return {
    ...action,
    async run(call) {
      if (call.options.public_keys) call.options.public_keys = await readInput(call.options.public_keys);
      return (await action.run(call)) ?? undefined;
    },
  };
}

export const clusterIssuers: Command = commandGroup(
  "cluster-issuers",
  Object.fromEntries(
    Object.entries(collectionActions(CLUSTER_ISSUERS)).map(([verb, action]) => [
      verb,
      readingKeyFile(action),
    ]),
  ),
  "tokenferry cluster-issuers create --name lab --public-keys sa.pub",
);
