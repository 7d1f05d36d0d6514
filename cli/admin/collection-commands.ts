import type { Admin } from "../../shared/admin/access/access-records.ts";
import type { ClusterIssuer } from "../../shared/admin/resources/cluster-issuers.ts";
import type { Connection } from "../../shared/model/configuration.ts";
import type { Command } from "../command.ts";
import { readInput } from "../input.ts";
import { type CollectionCommand, change, collectionActions, switchActions } from "./collection-actions.ts";
import { type Action, commandGroup } from "./command-group.ts";

const CONNECTIONS: CollectionCommand<Connection> = {
  path: "/app-connections",
  label: "app connection",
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
  },
};

export const connections: Command = commandGroup(
  "app-connections",
  {
    ...collectionActions(CONNECTIONS),
    ...switchActions(CONNECTIONS, "Stops the logins of all its methods."),
  },
  "tokenferry app-connections create --name ledger --scopes ledger:read,ledger:write",
);

const ADMINS: CollectionCommand<Admin & { active: boolean }> = {
  path: "/admins",
  label: "admin",
  columns: {
    ID: (admin) => admin.id,
    NAME: (admin) => admin.name,
    ROLE: (admin) => admin.role,
    STATE: ({ active, disabled }) => (active ? "active" : disabled ? "disabled" : "expired"),
    EXPIRES: (admin) => admin.expires_at,
  },
  fields: { name: "NAME", role: "admin|viewer", "expires-at": "TIME" },
};

export const admins: Command = commandGroup(
  "admins",
  {
    ...collectionActions(ADMINS),
    ...switchActions(ADMINS, "Revokes the admin's token, and keeps the record."),
    "replace-token": {
      summary: "Gives you a new token, and ends your old one.",
      run: (call) => change(call, "POST", "/admins/me/token"),
    },
  },
  "tokenferry admins create --name ops-lead --role admin",
);

const CLUSTER_ISSUERS: CollectionCommand<ClusterIssuer & { issuer: string }> = {
  path: "/cluster-issuers",
  label: "cluster issuer",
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
