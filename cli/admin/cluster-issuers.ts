import type { ClusterIssuer } from "../../shared/admin/resources/cluster-issuers.ts";
import type { Command } from "../command.ts";
import { readInput } from "../input.ts";
import { type CollectionCommand, collectionActions } from "./collection-actions.ts";
import { type Action, commandGroup } from "./command-group.ts";
import { CLUSTER_ISSUERS_AT } from "./record-ids.ts";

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
