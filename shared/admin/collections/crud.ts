import * as v from "valibot";
import type { Managed } from "../../model/configuration.ts";
import type { Services } from "../../services.ts";
import { scanInBatches } from "../../store/record-io.ts";
import { invalidField, notFound, RequestError } from "../../util/errors.ts";
import { isSameJson, type JsonObject } from "../../util/json.ts";
import { validate, wholeNumber } from "../../util/schema.ts";
import { isoTime } from "../../util/time.ts";
import { fillPage, type Page, type PageQuery } from "../changes/paging.ts";
import { type AdminContext, type Change, type Submitted, submit } from "../changes/submit.ts";
import type { Transaction } from "../changes/transaction.ts";
import {
  type Collection,
  type CollectionName,
  freeId,
  itemKey,
  loadItem,
  requireFreeId,
} from "./collection.ts";
import { requireFreeClientId } from "./common-fields.ts";

export async function getItem<Item>(
  services: Services,
  collection: CollectionName<Item>,
  id: number,
): Promise<Item> {
  const item = await loadItem(collection, services, id);
  if (!item) throw notFound(`${collection.label} ${id}`);
  return item;
}

export async function listItems<Item extends Managed, Query extends PageQuery>(
  services: Services,
  collection: Collection<Item, Query>,
  parameters: Record<string, string>,
): Promise<Page<Item> & { query: Query }> {
  const query = validate(collection.query, parameters);
  const after = query.cursor === undefined ? undefined : itemKey(collection, query.cursor);
  async function* judged(): AsyncGenerator<{ value: Item; passes: boolean }> {
    for await (const batch of scanInBatches(services.store, collection.prefix, after)) {
      const matching = batch.filter((item) => collection.matches(item, query));
      const passing = new Set((await collection.screen?.(matching, query, services)) ?? matching);
      for (const value of batch) yield { value, passes: passing.has(value) };
    }
  }
  return { ...(await fillPage(judged(), (_item, { passes }) => passes, query.limit)), query };
}

const optionalNumber = v.nullish(wholeNumber(1));

export function createItem<Item extends Managed>(
  context: AdminContext,
  collection: Collection<Item>,
  body: JsonObject,
  generated?: Partial<Item>,
): Promise<Submitted<Item>> {
  return submit(context, collection, (transaction) => planCreation(transaction, collection, body, generated));
}

export async function planCreation<Item extends Managed>(
  transaction: Transaction,
  collection: Collection<Item>,
  body: JsonObject,
  generated?: Partial<Item>,
): Promise<Change<Item>> {
  const id = validate(optionalNumber, body.id, "id") ?? (await freeId(transaction, collection));
  return {
    id,
    before: null,
    isImport: isImport(body),
    after: { ...(await created(transaction.services, collection, id, body)), ...generated },
  };
}

function isImport({ id, client_id }: JsonObject): boolean {
  if ((client_id ?? null) === null) return false;
  if ((id ?? null) !== null) return true;
  throw invalidField(
    "client_id",
    "is chosen by the service, unless a record brings its id too from another deployment. Leave it out.",
  );
}

async function created<Item extends Managed>(
  services: Services,
  collection: Collection<Item>,
  id: number,
  { id: _given, ...body }: JsonObject,
): Promise<Item> {
  const draft = await collection.draft({ services, id, body, existing: undefined });
  const time = isoTime(services.now());
  return { id, ...draft, version: 1, created_at: time, updated_at: time } as Item;
}

export function updateItem<Item extends Managed>(
  context: AdminContext,
  collection: Collection<Item>,
  id: number,
  patch: JsonObject,
  ifMatch?: string,
): Promise<Submitted<Item>> {
  return submit(context, collection, () => planChange(context.services, collection, id, patch, ifMatch));
}

/** A null patch is a deletion. */
export async function planChange<Item extends Managed>(
  services: Services,
  collection: Collection<Item>,
  id: number,
  patch: JsonObject | null,
  ifMatch?: string,
): Promise<Change<Item>> {
  const before = await getItem(services, collection, id);
  requireMatch(before, ifMatch);
  return { id, before, after: patch && (await edited(services, collection, before, patch)) };
}

/** `before` itself when the patch changes nothing. */
async function edited<Item extends Managed>(
  services: Services,
  collection: Collection<Item>,
  before: Item,
  patch: JsonObject,
): Promise<Item> {
  const { id, version } = before;
  requireVersion(before, patch.version);
  if ((validate(optionalNumber, patch.id, "id") ?? id) !== id) throw invalidField("id", "cannot be changed.");
  const ignored = ["id", "version", "created_at", "updated_at", ...collection.derivedFields];
  const body = Object.fromEntries(Object.entries(patch).filter(([field]) => !ignored.includes(field)));
  const after = { ...before, ...(await collection.draft({ services, id, body, existing: before })) };
  return isSameJson(after, before)
    ? before
    : { ...after, version: version + 1, updated_at: isoTime(services.now()) };
}

/** What a POST, or a PATCH of `id`, would store. Only the record itself is judged, not its ties to others. */
export async function previewItem<Item extends Managed>(
  services: Services,
  collection: Collection<Item>,
  id: number | undefined,
  body: JsonObject,
): Promise<{ before: Item | null; after: Item }> {
  if (id !== undefined) {
    const before = await getItem(services, collection, id);
    return { before, after: await edited(services, collection, before, body) };
  }
  const chosen = validate(optionalNumber, body.id, "id");
  if (chosen) await requireFreeId(services, collection, chosen);
  const after = await created(services, collection, chosen ?? 0, body);
  if (isImport(body)) await requireFreeClientId(services, String(body.client_id).trim());
  return { before: null, after };
}

export function deleteItem<Item extends Managed>(
  context: AdminContext,
  collection: Collection<Item>,
  id: number,
  ifMatch?: string,
): Promise<Submitted<Item>> {
  return submit(context, collection, () => planChange(context.services, collection, id, null, ifMatch));
}

export function etagOf({ version }: { version: number }): string {
  return `"${version}"`;
}

/** Also takes a tag that a proxy made weak, and one whose quotes a shell ate. */
export function requireMatch(current: { version: number }, ifMatch: string | undefined): void {
  const tags = ifMatch?.split(",").map((tag) => tag.trim().replace(/^W\//, "").replaceAll('"', ""));
  if (!tags || tags.includes("*") || tags.includes(String(current.version))) return;
  throw outdated("If-Match", current);
}

/** A record that was read and is sent back says which version it was. It must not undo what came since. */
export function requireVersion(current: { version: number }, given: unknown): void {
  if ((validate(optionalNumber, given, "version") ?? current.version) !== current.version)
    throw outdated("version", current);
}

function outdated(field: string, { version }: { version: number }): RequestError {
  return new RequestError(
    412,
    "precondition_failed",
    `${field}: the record has changed, and is now at version ${version}. Read it again.`,
  );
}
