import * as v from "valibot";
import type { Managed } from "../../model/configuration.ts";
import type { Services } from "../../services.ts";
import { Sealer } from "../../store/sealer.ts";
import { invalidField } from "../../util/errors.ts";
import type { JsonObject } from "../../util/json.ts";
import { checked, line, matching, validate, wholeNumber } from "../../util/schema.ts";
import { isoTime, parseInstant } from "../../util/time.ts";
import type { Collection } from "../collections/collection.ts";
import { sealOrKeep } from "../resources/sealed-fields.ts";

// What the readers of a backup's records share.

export interface RecordToRestore {
  id: unknown;
  state: JsonObject;
  source_secret?: string | undefined;
  drop_unreadable_secrets?: boolean | undefined;
}

export type Reader = (
  record: RecordToRestore,
  services: Services,
) => Promise<{ id: number | string; state: object }>;

export const NOT_AS_WRITTEN = "is not as the backup wrote it.";
export const time = checked(line(40), (text) =>
  isoTime(parseInstant(text) ?? 0) === text ? undefined : "must be a time as the backup wrote it.",
);
export const digest = matching(/^[\w-]{43}$/, "must be a hash as the backup wrote it.");
// Far below where adding one stops changing a number.
export const version = wholeNumber(1, 2 ** 40);
const managed = v.object({ id: wholeNumber(1), version, created_at: time, updated_at: time }, "is required.");

/** `ownFields` are those that the service chooses, and a request cannot. */
export async function readItem<Item extends Managed>(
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

/** A backup's credential, sealed for this deployment. Undefined if it cannot be opened, and is to be dropped. */
export async function readCredential(
  { source_secret, drop_unreadable_secrets }: RecordToRestore,
  services: Services,
  field: string,
  sealed: unknown,
  purpose: string,
  kept: string | undefined,
): Promise<string | undefined> {
  if (typeof sealed !== "string") throw invalidField(`state.sealed_${field}`, "must be a string.");
  const opened =
    (await services.sealer.tryOpen(sealed, purpose)) ??
    (source_secret ? await new Sealer(source_secret).tryOpen(sealed, purpose) : undefined);
  if (opened) return sealOrKeep(services, opened.plain, purpose, kept);
  if (drop_unreadable_secrets) return undefined;
  throw invalidField(
    field,
    "was encrypted under another TOKENFERRY_SECRET. Pass --source-secret-file, or pass --drop-unreadable-secrets and save it again.",
  );
}
