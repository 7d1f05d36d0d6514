import type { Managed } from "../../model/configuration.ts";
import type { Services } from "../../services.ts";
import { type Key, put, readValue, remove, sortable } from "../../store/record-io.ts";
import { sha256 } from "../../util/digest.ts";
import { conflict, invalidField } from "../../util/errors.ts";
import type { JsonObject } from "../../util/json.ts";
import type { Schema } from "../../util/schema.ts";
import { utf8 } from "../../util/text.ts";
import type { PageQuery } from "../changes/paging.ts";
import type { Change, Resource } from "../changes/submit.ts";
import type { Transaction } from "../changes/transaction.ts";
import { countId, countPastForeignId } from "./id-counters.ts";

export type Draft<Item extends Managed> = Omit<Item, "id" | "version" | "created_at" | "updated_at">;

export interface DraftRequest<Item> {
  services: Services;
  id: number;
  /** A creation's body, or a JSON merge patch of `existing`. */
  body: JsonObject;
  existing: Item | undefined;
  /** The body is a record from a backup, which an earlier release may have accepted under wider limits. */
  isRestore?: boolean;
}

/** Records with an id, a unique name and a version, behind the five usual routes. */
export interface Collection<Item extends Managed, Query extends PageQuery = PageQuery>
  extends Resource<Item> {
  prefix: Key<Item>;
  /** Fields of a reply that a PATCH may send back, to no effect. */
  derivedFields: string[];
  query: Schema<Query>;
  matches(item: Item, query: Query): boolean;
  /** Of those that match, the ones that also pass the filters which need more than the record. */
  screen?(items: Item[], query: Query, services: Services): Promise<Item[]>;
  /** Validates a request, and returns the record that it asks for. */
  draft(request: DraftRequest<Item>): Promise<Draft<Item>>;
  /** The body that would create this record again, but for its secrets. */
  editable(item: Item): JsonObject;
  /** For a record that is not saved yet. Those that it refers to may not exist yet either. */
  warnings?(item: Item, services: Services): Promise<string[]>;
  /** As the API shows them. */
  present(items: Item[], services: Services, query?: Query): Promise<JsonObject[]>;
}

export type CollectionName<Item> = { kind: string; label: string; prefix: Key<Item> };

export function itemKey<Item>({ prefix }: CollectionName<Item>, id: number): Key<Item> {
  return prefix + sortable(id);
}

/** What is left of a deleted record. Its id and creation time together say which record it was. */
export interface RetiredId {
  id: number;
  created_at: string;
  /** As they were at the deletion, so that a restore undoes no more than that. Version 0.1.0 kept neither. */
  last_version?: number | undefined;
  disabled?: boolean | undefined;
}

export function loadItem<Item>(
  collection: CollectionName<Item>,
  { store }: Services,
  id: number | string,
): Promise<Item | undefined> {
  return readValue(store, itemKey(collection, Number(id)));
}

export function retiredIds(kind: string): Key<RetiredId> {
  return `config/retired-${kind}/`;
}

export function loadRetiredId(
  { store }: Services,
  kind: string,
  id: number | string,
): Promise<RetiredId | undefined> {
  return readValue(store, retiredIdKey(kind, Number(id)));
}

export function retiredIdKey(kind: string, id: number): Key<RetiredId> {
  return retiredIds(kind) + sortable(id);
}

/** Names that differ only in letter case or Unicode form would pass for each other. */
export function foldName(name: string): string {
  return name.normalize("NFKC").toLowerCase();
}

export async function nameKey(kind: string, name: string): Promise<Key<number>> {
  return `config/name-of-${kind}/${await sha256(foldName(name))}`;
}

/** A record that comes back from a backup may have its own id again, which is no reuse. */
async function isTaken<Item>(
  { store }: Services,
  collection: CollectionName<Item>,
  id: number,
  restoredCreation?: string,
): Promise<boolean> {
  const [current, retired] = await Promise.all([
    store.get(itemKey(collection, id)),
    readValue(store, retiredIdKey(collection.kind, id)),
  ]);
  return current !== undefined || (retired !== undefined && retired.created_at !== restoredCreation);
}

export async function requireFreeId<Item>(
  services: Services,
  collection: CollectionName<Item>,
  id: number,
  restoredCreation?: string,
): Promise<void> {
  if (!(await isTaken(services, collection, id, restoredCreation))) return;
  throw conflict(
    `id: ${id} belongs, or belonged, to another ${collection.label}. Ids are never reused: choose another, or leave it out.`,
  );
}

export async function freeId<Item>(
  transaction: Transaction,
  collection: CollectionName<Item>,
): Promise<number> {
  for (;;) {
    const id = transaction.next(collection.kind);
    if (!(await isTaken(transaction.services, collection, id))) return id;
  }
}

// A little under the admin body limit, so that a restore can send any record.
const MAX_RECORD_BYTES = 1024 * 1024 - 4096;

/** The part of `stage` that all collections share: the record, its id and its name. */
export async function stageItem<Item extends Managed>(
  transaction: Transaction,
  collection: CollectionName<Item>,
  change: Change<Item>,
): Promise<void> {
  const { kind, label } = collection;
  const { writes, services } = transaction;
  const { before, after } = change;
  const id = Number(change.id);

  if (!before) {
    await requireFreeId(services, collection, id, change.isRestore ? after?.created_at : undefined);
    const retired = change.isRestore ? await loadRetiredId(services, kind, id) : undefined;
    // A restore that waited for approval knows nothing of a later life of the record.
    if (after && after.version <= (retired?.last_version ?? 0))
      throw conflict(`This ${label} has been restored and deleted again since. Ask for it again.`);
    if (retired) writes.push(remove(retiredIdKey(kind, id)));
    else if (change.isRestore || change.isImport) countPastForeignId(transaction, kind, id);
    else countId(transaction, kind, id);
  }

  const [oldName, newName] = await Promise.all(
    [before, after].map((item) => item && nameKey(kind, item.name)),
  );
  if (oldName && oldName !== newName) writes.push(remove(oldName));
  if (newName && newName !== oldName) {
    const owner = await readValue(services.store, newName);
    if (owner !== undefined) throw conflict(`name: ${label} ${owner} already has this name. Choose another.`);
    writes.push(put(newName, id));
  }

  if (!after) {
    const {
      created_at = "",
      version: last_version,
      disabled,
    }: Partial<Managed & { disabled: boolean }> = before ?? {};
    writes.push(
      remove(itemKey(collection, id)),
      put(retiredIdKey(kind, id), { id, created_at, last_version, disabled }),
    );
    return;
  }
  if (utf8.encode(JSON.stringify(after)).length > MAX_RECORD_BYTES)
    throw invalidField("body", `would make this ${label} larger than 1 MiB.`);
  writes.push(put(itemKey(collection, id), after));
}
