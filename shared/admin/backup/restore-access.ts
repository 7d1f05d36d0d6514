import * as v from "valibot";
import type { Services } from "../../services.ts";
import { scan } from "../../store/record-io.ts";
import { invalidField } from "../../util/errors.ts";
import { isObject, type JsonObject } from "../../util/json.ts";
import { flag, line, listOf, oneOf, validate, wholeNumber } from "../../util/schema.ts";
import { ADMINS, type Admin, readSettings, type SsoSettings } from "../access/access-records.ts";
import { identityOf } from "../access/standing.ts";
import { nameField } from "../collections/common-fields.ts";
import { admins, personId } from "../resources/admins.ts";
import { retentionField } from "../resources/settings.ts";
import { clientSecretPurpose, draftSso } from "../resources/sso-settings.ts";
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

// Reads the records of a backup that say who may administer.

const matched = listOf(line(512), 400);
const person = v.strictObject(
  { issuer: line(2048), subject: personId, groups: matched, emails: matched, void_before: v.optional(time) },
  NOT_AS_WRITTEN,
);

/** A record with both a token and `sso` is refused for the field that does not belong. */
export function readAdmin({ state }: RecordToRestore, services: Services): Promise<Admin> {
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
export const readSuspension: Reader = async (record, services) => {
  const id = validate(digest, record.id, "id");
  const state = validate(suspension, record.state, "state");
  // A later suspension must have the later time, or it would wait for approval.
  for (const field of ["suspended_at", "lifted_at"] as const)
    if (Date.parse(state[field] ?? "") > services.now() + 60_000)
      throw invalidField(`state.${field}`, "is in the future.");
  for await (const { value } of scan(services.store, ADMINS))
    if ((await identityOf(value)) === id)
      return { id, state: { ...state, admin_id: value.id, name: value.name } };
  return { id, state };
};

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
export const readStoredSettings: Reader = async (record, services) => {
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
  const [purpose, kept] = [clientSecretPurpose(sso), here?.sealed_client_secret];
  return {
    ...sso,
    sealed_client_secret: await readCredential(record, services, "client_secret", sealed, purpose, kept),
  };
}
