import * as v from "valibot";
import { type ClientIdOwner, clientIdKey } from "../../model/configuration.ts";
import type { Services } from "../../services.ts";
import { put, remove } from "../../store/record-io.ts";
import { conflict, invalidField } from "../../util/errors.ts";
import { described, line, listOf, matching, type Schema, validate } from "../../util/schema.ts";
import type { Change } from "../changes/submit.ts";
import type { Transaction } from "../changes/transaction.ts";

export const nameField: Schema<string> = described(line(128), "Unique, whatever the letter case.");

export const descriptionField: Schema<string> = v.pipe(
  v.string("must be a string."),
  v.maxLength(2000, "must be at most 2000 characters long."),
);

/** In one string, commas separate too. In a list, a comma is part of its scope. */
export const scopeList: Schema<string[]> = listOf(
  matching(/^[!#-[\]-~]+$/, "must be one scope: ASCII with no spaces, quotes or backslashes.", 200),
  200,
  /[\s,]+/,
);

export function commaWarnings(scopes: string[] | null): string[] {
  return (scopes ?? [])
    .filter((scope) => scope.includes(","))
    .map(
      (scope) =>
        `The scope "${scope}" has a comma in it, and counts as one scope. If you meant several, list each by itself.`,
    );
}

export function containsText(query: string | undefined, ...texts: (string | undefined)[]): boolean {
  return query === undefined || texts.some((text) => text?.toLowerCase().includes(query.toLowerCase()));
}

export const clientIdField: Schema<string> = matching(
  /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/,
  "must be a client id.",
);

/** A reply's `client_id` may come back in a PATCH, and a new record may bring the one that it had elsewhere. */
export function keepClientId(given: unknown, existing: { client_id: string } | undefined): string {
  const clientId = validate(v.nullish(clientIdField), given, "client_id");
  if (existing && (clientId ?? existing.client_id) !== existing.client_id)
    throw invalidField("client_id", "is chosen by the service, and cannot be changed. Leave it out.");
  return existing?.client_id ?? clientId ?? crypto.randomUUID();
}

export async function requireFreeClientId({ store }: Services, clientId: string): Promise<void> {
  if (await store.get(clientIdKey(clientId))) throw conflict("client_id: belongs to another record here.");
}

export async function stageClientId(
  { services, writes }: Transaction,
  kind: ClientIdOwner["kind"],
  { before, after, isRestore, isImport }: Change<{ id: number; client_id: string }>,
): Promise<void> {
  if (before && !after) writes.push(remove(clientIdKey(before.client_id)));
  if (before || !after) return;
  if (isRestore || isImport) await requireFreeClientId(services, after.client_id);
  writes.push(put(clientIdKey(after.client_id), { kind, id: after.id }));
}
