import { Outage } from "../../util/errors.ts";
import type { Clock } from "../../util/time.ts";
import { type Entry, PageBuilder, type PageRequest, type Store, type Write } from "../store.ts";
import { type Change, changeFor, isLive, metOnlyParts, operationFor } from "./change.ts";
import { canExist, expiryOf, type Item, itemKey, partKeysOf } from "./items.ts";
import { Table, type TableOptions } from "./table.ts";

export interface DynamoOptions extends TableOptions {
  now: Clock;
}

/** How often a large entry may be replaced under a reader's or a writer's hands before it gives up. */
const MAX_RACES = 8;
/** Expired entries count towards a query's limit, so a page that is nearly full must not ask for one at a time. */
const MIN_FURTHER_PAGE = 100;

/**
 * One table: an entry's folder is the partition key, and its name the sort key.
 * A value too large for an item is written in parts first, which nothing refers to until the commit lands.
 */
export class DynamoStore implements Store {
  readonly #table: Table;
  readonly #now: Clock;

  constructor({ now, ...table }: DynamoOptions) {
    this.#table = new Table(table);
    this.#now = now;
  }

  /** Never from a replica: the cache in front would keep a stale answer, and hide an instance's own write. */
  async get(key: string): Promise<Entry | undefined> {
    const location = itemKey(key);
    return canExist(location) ? this.#entryOf(await this.#table.get(location)) : undefined;
  }

  async list(prefix: string, page: PageRequest): Promise<Entry[]> {
    const { after, limit } = page;
    const range = itemKey(prefix);
    const startsInside = after !== undefined && after > prefix;
    if ((range.sk.S !== "" && !canExist(range)) || (startsInside && !after.startsWith(prefix))) return [];

    const found = new PageBuilder(page);
    let start = startsInside ? { pk: range.pk, sk: { S: after.slice(range.pk.S.length + 1) } } : undefined;
    for (let size = limit; !found.isFull; size = Math.max(limit, MIN_FURTHER_PAGE)) {
      const { items, next } = await this.#table.query(range, start, size);
      for (const item of items) {
        found.add(await this.#entryOf(item));
        if (found.isFull) break;
      }
      if (!next) break;
      start = next;
    }
    return found.entries;
  }

  async commit(writes: Write[]): Promise<boolean> {
    if (writes.length === 0) return true;
    const changes = writes.map(changeFor);
    const newItems = changes.map(({ item }) => item);
    try {
      for (const part of changes.flatMap(({ parts }) => parts)) await this.#table.putPart(part);
    } catch (error) {
      await this.#removePartsOf(newItems);
      throw error;
    }
    // When this throws, the commit may have landed, so its parts must stay.
    const applied = await this.#apply(changes);
    await this.#removePartsOf(applied ? changes.map(({ replaces }) => replaces) : newItems);
    return applied;
  }

  async #apply(changes: Change[]): Promise<boolean> {
    // Anything else needs a transaction's token: a repeat could not be recognised, or would revive removed parts.
    const isPlainPut = changes.length === 1 && changes[0]?.item?.value !== undefined;
    for (let race = 0; race < MAX_RACES; race++) {
      const now = this.#now();
      const operations = changes.map((change) => operationFor(change, now));
      const { rejections, mayHaveLanded } = await (isPlainPut && operations[0]
        ? this.#table.put(operations[0])
        : this.#table.transact(operations));
      if (rejections.length === 0) return true;

      for (const { index, found } of rejections) {
        const change = changes[index];
        if (found && found.revision.S === change?.item?.revision.S) return true;
        if (change && metOnlyParts(change.write, found, now)) change.replaces = found;
        else if (mayHaveLanded)
          throw unavailable("DynamoDB's answer to a write was lost. It may have landed.");
        else return false;
      }
    }
    throw unavailable("Too many writes of one large record at once. This one was not made.");
  }

  async #entryOf(first: Item | undefined): Promise<Entry | undefined> {
    for (let item = first, race = 0; item && isLive(item, this.#now()); race++) {
      const { pk, sk, revision } = item;
      const key = `${pk.S}/${sk.S}`;
      const value = item.value?.S ?? (await this.#joinParts(item));
      if (value !== undefined) return { key, value, revision: revision.S, expiresAt: expiryOf(item) };
      if (race === MAX_RACES) throw unavailable(`A part of the record ${key} is missing.`);
      // It was replaced, and its parts removed, between our reads.
      item = await this.#table.get({ pk, sk });
    }
    return undefined;
  }

  async #joinParts(item: Item): Promise<string | undefined> {
    const parts = await Promise.all(partKeysOf(item).map((key) => this.#table.get(key)));
    const texts = parts.map((part) => part?.value?.S);
    return texts.includes(undefined) ? undefined : texts.join("");
  }

  /** A failure here wastes a little space and nothing else, so it does not fail the commit. */
  async #removePartsOf(items: (Item | undefined)[]): Promise<void> {
    const keys = items.flatMap((item) => (item ? partKeysOf(item) : []));
    await Promise.allSettled(keys.map((key) => this.#table.deletePart(key)));
  }
}

function unavailable(message: string): Outage {
  return new Outage("store_unavailable", message);
}
