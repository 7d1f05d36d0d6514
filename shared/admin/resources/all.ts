import type { Managed } from "../../model/configuration.ts";
import { put } from "../../store/record-io.ts";
import { conflict, Outage } from "../../util/errors.ts";
import type { Resource } from "../changes/submit.ts";
import {
  type Collection,
  loadItem,
  loadRetiredId,
  type RetiredId,
  retiredIdKey,
} from "../collections/collection.ts";
import { countPastForeignId } from "../collections/id-counters.ts";
import { admins } from "./admins.ts";
import { blocks } from "./blocks.ts";
import { clusterIssuers } from "./cluster-issuers.ts";
import { connections } from "./connections.ts";
import { issuedTokens } from "./issued-tokens.ts";
import { methods } from "./methods/methods.ts";
import { linkRevocations, methodRevocations, tokenRevocations } from "./revocations.ts";
import { settings } from "./settings.ts";
import { keyWithdrawals } from "./signing-keys.ts";
import { suspensions } from "./suspensions.ts";

/** Each before those that refer to it. */
export const COLLECTIONS: Collection<Managed>[] = [connections, methods, clusterIssuers, admins];

/** The ids of a collection's deleted records, which a restore carries along so that they stay unused. */
export function retiredIdsOf(collection: Collection<Managed>): Resource<RetiredId> {
  return {
    kind: `deleted_${collection.kind}`,
    label: `deleted ${collection.label}`,
    load: (services, id) => loadRetiredId(services, collection.kind, id),
    describe: (retired) => ({ ...retired }),
    async stage(transaction, { id, after }) {
      if (await loadItem(collection, transaction.services, id))
        throw conflict(
          `The backup's ${collection.label} ${id} was deleted, but this deployment has one with that id. If it is the same, delete it here too.`,
        );
      countPastForeignId(transaction, collection.kind, Number(id));
      if (after) transaction.writes.push(put(retiredIdKey(collection.kind, Number(id)), after));
    },
  };
}

const RESOURCES: Resource<unknown>[] = [
  ...COLLECTIONS,
  ...COLLECTIONS.map(retiredIdsOf),
  settings,
  issuedTokens,
  keyWithdrawals,
  tokenRevocations,
  methodRevocations,
  linkRevocations,
  blocks,
  suspensions,
];

export function resourceOf(kind: string): Resource<unknown> {
  const resource = RESOURCES.find((candidate) => candidate.kind === kind);
  if (!resource)
    throw new Outage("store_unavailable", "A record names a kind that this version does not know.");
  return resource;
}
