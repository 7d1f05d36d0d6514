import * as v from "valibot";
import type { Method } from "../../model/configuration.ts";
import { TOKEN_ID } from "../../model/token-id.ts";
import type { Services } from "../../services.ts";
import { conflict, invalidField } from "../../util/errors.ts";
import { fields, flag, matching, type Schema, validate, wholeNumber } from "../../util/schema.ts";
import { clientIdField } from "../collections/common-fields.ts";
import { admins } from "../resources/admins.ts";
import { COLLECTIONS, retiredIdsOf } from "../resources/all.ts";
import { blockFields, blocks, currentBlockId } from "../resources/blocks.ts";
import { clusterIssuers } from "../resources/cluster-issuers.ts";
import { connections } from "../resources/connections.ts";
import { issuedTokens } from "../resources/issued-tokens.ts";
import { methods } from "../resources/methods/methods.ts";
import { reviewerDestinationOf, TYPES_WITH_REVIEWER } from "../resources/methods/trust.ts";
import { linkRevocations, methodRevocations, tokenRevocations } from "../resources/revocations.ts";
import { settings } from "../resources/settings.ts";
import { keyWithdrawals } from "../resources/signing-keys.ts";
import { suspensions } from "../resources/suspensions.ts";
import {
  digest,
  NOT_AS_WRITTEN,
  type Reader,
  type RecordToRestore,
  readCredential,
  readItem,
  time,
  version,
} from "./record-parts.ts";
import { readAdmin, readStoredSettings, readSuspension } from "./restore-access.ts";

// A backup is a file that someone hands in. Each record passes the checks that it would pass on save.

function plain(idSchema: Schema<number | string>, stateSchema: Schema<object>): Reader {
  return async ({ id, state }) => ({
    id: validate(idSchema, id, "id"),
    state: validate(stateSchema, state, "state"),
  });
}

const clientId = { client_id: clientIdField };

function itemReader(read: (record: RecordToRestore, services: Services) => Promise<{ id: number }>): Reader {
  return async (record, services) => {
    const state = await read(record, services);
    if (record.id !== state.id) throw invalidField("id", "differs from state.id.");
    return { id: state.id, state };
  };
}

async function readMethod(record: RecordToRestore, services: Services): Promise<Method> {
  const { sealed_reviewer_token: sealed, ...state } = record.state;
  const method = await readItem(methods, state, services, clientId);
  if (sealed === undefined) return method;
  const destination = reviewerDestinationOf(method);
  if (destination === undefined) {
    const types = TYPES_WITH_REVIEWER.join(" or ");
    throw invalidField("state.sealed_reviewer_token", `belongs to the type ${types} alone.`);
  }
  const kept = (await methods.load(services, method.id))?.sealed_reviewer_token;
  return {
    ...method,
    sealed_reviewer_token: await readCredential(
      record,
      services,
      "reviewer_token",
      sealed,
      destination,
      kept,
    ),
  };
}

const retiredId = fields({
  id: wholeNumber(1),
  created_at: time,
  last_version: v.optional(version),
  disabled: v.optional(flag),
});
const revocation = fields({ revoked_at: time });

const storedBlock = v.strictObject(
  {
    id: wholeNumber(1),
    method_id: blockFields.method_id,
    subject: blockFields.subject,
    reason: v.nullable(blockFields.reason.wrapped),
    expires_at: v.nullable(time),
    created_at: time,
    updated_at: time,
  },
  NOT_AS_WRITTEN,
);

/** A workload has one block, so one that it has here already lends its id. */
const readBlock: Reader = async ({ state }, services) => {
  const block = validate(storedBlock, state, "state");
  const id = (await currentBlockId(services, block)) ?? block.id;
  const here = await blocks.load(services, id);
  if (here && (here.method_id !== block.method_id || here.subject !== block.subject))
    throw conflict(`id: ${id} belongs to the block of another workload here. Block this one anew.`);
  return { id, state: { ...block, id } };
};

export const RECORD_READERS = new Map<string, Reader>([
  [connections.kind, itemReader(({ state }, services) => readItem(connections, state, services, clientId))],
  [methods.kind, itemReader(readMethod)],
  [clusterIssuers.kind, itemReader(({ state }, services) => readItem(clusterIssuers, state, services, {}))],
  [admins.kind, itemReader(readAdmin)],
  [suspensions.kind, readSuspension],
  ...COLLECTIONS.map((collection): [string, Reader] => [
    retiredIdsOf(collection).kind,
    itemReader(async ({ state }) => validate(retiredId, state, "state")),
  ]),
  [
    issuedTokens.kind,
    plain(digest, v.strictObject({ admin_id: v.nullable(wholeNumber(1)) }, NOT_AS_WRITTEN)),
  ],
  [keyWithdrawals.kind, plain(digest, fields({ withdrawn_at: time }))],
  [tokenRevocations.kind, plain(matching(TOKEN_ID, "must be a jti."), revocation)],
  [methodRevocations.kind, plain(wholeNumber(1), revocation)],
  [linkRevocations.kind, plain(matching(/^\d{1,16}-\d{1,16}$/, NOT_AS_WRITTEN), revocation)],
  [blocks.kind, readBlock],
  [settings.kind, readStoredSettings],
]);
