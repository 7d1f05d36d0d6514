import * as v from "valibot";
import type { Managed, Method } from "../../model/configuration.ts";
import { TOKEN_ID } from "../../model/token-id.ts";
import type { Services } from "../../services.ts";
import { scan } from "../../store/record-io.ts";
import { Sealer } from "../../store/sealer.ts";
import { conflict, invalidField } from "../../util/errors.ts";
import { isObject, type JsonObject } from "../../util/json.ts";
import {
  checked,
  fields,
  flag,
  line,
  listOf,
  matching,
  oneOf,
  type Schema,
  validate,
  wholeNumber,
} from "../../util/schema.ts";
import { isoTime, parseInstant } from "../../util/time.ts";
import { ADMINS, type Admin, readSettings, type SsoSettings } from "../access/access-records.ts";
import { identityOf } from "../access/standing.ts";
import type { Collection } from "../collections/collection.ts";
import { clientIdField, nameField } from "../collections/common-fields.ts";
import { admins, personId } from "../resources/admins.ts";
import { COLLECTIONS, retiredIdsOf } from "../resources/all.ts";
import { blockFields, blocks, currentBlockId } from "../resources/blocks.ts";
import { clusterIssuers } from "../resources/cluster-issuers.ts";
import { connections } from "../resources/connections.ts";
import { issuedTokens } from "../resources/issued-tokens.ts";
import { methods } from "../resources/methods/methods.ts";
import { reviewerDestinationOf, TYPES_WITH_REVIEWER } from "../resources/methods/trust.ts";
import { linkRevocations, methodRevocations, tokenRevocations } from "../resources/revocations.ts";
import { sealOrKeep } from "../resources/sealed-fields.ts";
import { retentionField, settings } from "../resources/settings.ts";
import { keyWithdrawals } from "../resources/signing-keys.ts";
import { clientSecretPurpose, draftSso } from "../resources/sso-settings.ts";
import { suspensions } from "../resources/suspensions.ts";

// A backup is a file that someone hands in. Each record passes the checks that it would pass on save.

export interface RecordToRestore {
  id: unknown;
  state: JsonObject;
  source_secret?: string | undefined;
  drop_unreadable_secrets?: boolean | undefined;
}

type Reader = (
  record: RecordToRestore,
  services: Services,
) => Promise<{ id: number | string; state: object }>;

const NOT_AS_WRITTEN = "is not as the backup wrote it.";
const time = checked(line(40), (text) =>
  isoTime(parseInstant(text) ?? 0) === text ? undefined : "must be a time as the backup wrote it.",
);
const digest = matching(/^[\w-]{43}$/, "must be a hash as the backup wrote it.");
// Far below where adding one stops changing a number.
const version = wholeNumber(1, 2 ** 40);
const managed = v.object({ id: wholeNumber(1), version, created_at: time, updated_at: time }, "is required.");

function plain(idSchema: Schema<number | string>, stateSchema: Schema<object>): Reader {
  return async ({ id, state }) => ({
    id: validate(idSchema, id, "id"),
    state: validate(stateSchema, state, "state"),
  });
}

/** `ownFields` are those that the service chooses, and a request cannot. */
async function readItem<Item extends Managed>(
  collection: Collection<Item>,
  state: JsonObject,
  services: Services,
  ownFields: v.ObjectEntries,
): Promise<Item> {
  const own = {
    ...validate(managed, state, "state"),
    ...validate(v.object(ownFields, "is required."), state, "state"),
  };
  // All the rest goes through the schema, so that a field which this version does not know is refused and not dropped.
  const body = Object.fromEntries(Object.entries(state).filter(([field]) => !Object.hasOwn(own, field)));
  return {
    ...(await collection.draft({ services, id: own.id, body, existing: undefined, isRestore: true })),
    ...own,
  } as Item;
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
  const token = await openCredential(record, services, "reviewer_token", sealed, destination);
  return {
    ...method,
    sealed_reviewer_token: token && (await sealOrKeep(services, token, destination, kept)),
  };
}

/** Undefined if it cannot be opened, and is to be dropped. */
async function openCredential(
  { source_secret, drop_unreadable_secrets }: RecordToRestore,
  { sealer }: Services,
  field: string,
  sealed: unknown,
  purpose: string,
): Promise<string | undefined> {
  if (typeof sealed !== "string") throw invalidField(`state.sealed_${field}`, "must be a string.");
  const opened =
    (await sealer.tryOpen(sealed, purpose)) ??
    (source_secret ? await new Sealer(source_secret).tryOpen(sealed, purpose) : undefined);
  if (opened || drop_unreadable_secrets) return opened?.plain;
  throw invalidField(
    field,
    "was encrypted under another TOKENFERRY_SECRET. Pass --source-secret-file, or pass --drop-unreadable-secrets and save it again.",
  );
}

const matched = listOf(line(512), 400);
const person = v.strictObject(
  { issuer: line(2048), subject: personId, groups: matched, emails: matched },
  NOT_AS_WRITTEN,
);

/** A record with both a token and `sso` is refused for the field that does not belong. */
function readAdmin({ state }: RecordToRestore, services: Services): Promise<Admin> {
  const credential: v.ObjectEntries = state.sso === undefined ? { token_hash: digest } : { sso: person };
  return readItem<Admin>(admins, state, services, { ...credential, expires_at: v.nullable(time) });
}

const suspension = v.strictObject(
  {
    admin_id: wholeNumber(1),
    name: nameField,
    reason: v.nullable(line(500)),
    suspended_at: time,
    suspended_by: v.strictObject(
      { kind: oneOf(["admin"]), id: wholeNumber(1), name: nameField },
      NOT_AS_WRITTEN,
    ),
    lifted_at: v.nullable(time),
  },
  NOT_AS_WRITTEN,
);

/** It names the admin whom it shuts out here, whatever the file says. */
const readSuspension: Reader = async (record, services) => {
  const id = validate(digest, record.id, "id");
  const state = validate(suspension, record.state, "state");
  for await (const { value } of scan(services.store, ADMINS))
    if ((await identityOf(value)) === id)
      return { id, state: { ...state, admin_id: value.id, name: value.name } };
  return { id, state };
};

const retiredId = fields({
  id: wholeNumber(1),
  created_at: time,
  last_version: v.optional(version),
  disabled: v.optional(flag),
});
const storedSettings = v.strictObject(
  {
    version,
    dual_control: flag,
    retired_bootstrap_hash: v.nullable(digest),
    workload_retention_days: v.optional(retentionField),
    sso: v.optional(v.custom<JsonObject>(isObject, NOT_AS_WRITTEN)),
    require_sso: v.optional(v.literal(true, NOT_AS_WRITTEN)),
  },
  NOT_AS_WRITTEN,
);

/** A restore never brings back a bootstrap token that was retired here. One that is displaced is remembered on save. */
const readStoredSettings: Reader = async (record, services) => {
  const restored = validate(storedSettings, record.state, "state");
  const here = await readSettings(services);
  const retired_bootstrap_hash = restored.retired_bootstrap_hash ?? here.retired_bootstrap_hash;
  const sso = restored.sso && (await readSso(record, services, restored.sso, here.sso));
  return { id: "settings", state: { ...restored, retired_bootstrap_hash, sso } };
};

async function readSso(
  record: RecordToRestore,
  services: Services,
  { sealed_client_secret: sealed, ...state }: JsonObject,
  here: SsoSettings | undefined,
): Promise<SsoSettings> {
  const sso = await draftSso(services, state, undefined);
  if (sealed === undefined) return sso;
  const purpose = clientSecretPurpose(sso);
  const secret = await openCredential(record, services, "client_secret", sealed, purpose);
  return {
    ...sso,
    sealed_client_secret: secret && (await sealOrKeep(services, secret, purpose, here?.sealed_client_secret)),
  };
}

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
