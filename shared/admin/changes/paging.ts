import * as v from "valibot";
import type { JsonObject } from "../../util/json.ts";
import { described, matching, type Schema, wholeNumber } from "../../util/schema.ts";

export interface Page<Item> {
  items: Item[];
  next_cursor: string | null;
}

export interface PageQuery {
  cursor?: number | undefined;
  limit?: number | undefined;
}

/** For a list whose cursor is no id. */
export function textCursor(form: RegExp): v.OptionalSchema<Schema<string>, undefined> {
  const cursor = matching(form, "must be the next_cursor of the page before.");
  return v.optional(described(cursor, "The next_cursor of the page before."));
}

export const pageFields = {
  cursor: v.optional(described(wholeNumber(1), "The next_cursor of the page before.")),
  limit: v.optional(described(wholeNumber(1, 1000), "Default: 100.")),
};

// Keeps a reply within what Lambda can send, even when records are as large as they may be.
export const MAX_PAGE_CHARACTERS = 2 * 1024 * 1024;
const MAX_VIEW_CHARACTERS = 2 * MAX_PAGE_CHARACTERS;

/** Short of the request's deadline, at which a search would be lost. */
const MAX_SEARCH_MS = 20_000;
const PRESENTED_AT_ONCE = 250;

/**
 * Fills one page with the records that pass a filter. The cursor is the last one's id.
 * A search that runs out of time ends its page there, even with nothing on it.
 */
export async function fillPage<Item extends { id: number }, More>(
  records: AsyncIterable<{ value: Item } & More>,
  keep: (item: Item, more: More) => boolean,
  limit = 100,
): Promise<Page<Item>> {
  const items: Item[] = [];
  let characters = 0;
  const startedAt = performance.now();
  for await (const record of records) {
    const { value } = record;
    if (!keep(value, record)) {
      if (performance.now() - startedAt > MAX_SEARCH_MS) return { items, next_cursor: String(value.id) };
      continue;
    }
    if (items.length === limit || characters > MAX_PAGE_CHARACTERS)
      return { items, next_cursor: String(items.at(-1)?.id) };
    items.push(value);
    characters += JSON.stringify(value).length;
  }
  return { items, next_cursor: null };
}

/** A view can be far larger than its record, so the page is bounded again: a method shows its connection's scopes. */
export async function presentPage<Item extends { id: number }>(
  { items, next_cursor }: Page<Item>,
  present: (items: Item[]) => Promise<JsonObject[]>,
): Promise<Page<JsonObject>> {
  const views: JsonObject[] = [];
  let characters = 0;
  while (views.length < items.length) {
    for (const view of await present(items.slice(views.length, views.length + PRESENTED_AT_ONCE))) {
      if (characters > MAX_VIEW_CHARACTERS)
        return { items: views, next_cursor: String(items[views.length - 1]?.id) };
      views.push(view);
      characters += JSON.stringify(view).length;
    }
  }
  return { items: views, next_cursor };
}
