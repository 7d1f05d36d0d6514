import { type Key, readValue, scan, sortable } from "../../store/record-io.ts";
import type { Store } from "../../store/store.ts";

/** Records whose keys are one of several prefixes, followed by a method's id. */
export interface ByMethod<Value> {
  prefixes: Key<Value>[];
  /** Those under which this method can have one. */
  prefixesOf(methodId: number): Key<Value>[];
}

const MAX_PAGE_SIZE = 1000;
const MAX_READ_SINGLY = 10;

/** In the order of the ids, whatever their folders. */
export async function* scanByMethod<Value>(
  store: Store,
  { prefixes }: ByMethod<Value>,
  firstId = 0,
  pageSize = MAX_PAGE_SIZE,
): AsyncGenerator<[methodId: number, value: Value]> {
  const readers = prefixes.map((prefix) => {
    const records = scan(store, prefix, {
      after: firstId > 0 ? prefix + sortable(firstId - 1) : undefined,
      pageSize,
    });
    return async (): Promise<[number, Value] | undefined> => {
      const { value: next } = await records.next();
      return next && [Number(next.key.slice(prefix.length)), next.value];
    };
  });
  const heads = await Promise.all(readers.map((readNext) => readNext()));
  for (;;) {
    let lowest = 0;
    for (let at = 1; at < heads.length; at++)
      if ((heads[at]?.[0] ?? Infinity) < (heads[lowest]?.[0] ?? Infinity)) lowest = at;
    const head = heads[lowest];
    if (!head) return;
    yield head;
    heads[lowest] = await readers[lowest]?.();
  }
}

/** Calls `take` for each record of these methods. A few are read one by one, and many as a range. */
export async function readByMethod<Value>(
  store: Store,
  records: ByMethod<Value>,
  ids: number[],
  take: (methodId: number, value: Value) => void,
): Promise<void> {
  if (ids.length <= MAX_READ_SINGLY) {
    const reads = ids.flatMap((id) =>
      records.prefixesOf(id).map(async (prefix) => {
        const value = await readValue<Value>(store, prefix + sortable(id));
        if (value !== undefined) take(id, value);
      }),
    );
    return void (await Promise.all(reads));
  }
  const wanted = new Set(ids);
  const [first, last] = [ids.reduce((a, b) => Math.min(a, b)), ids.reduce((a, b) => Math.max(a, b))];
  // A little more than each folder's share of the range, so that one page of each usually covers it.
  const pageSize = Math.min(MAX_PAGE_SIZE, Math.ceil((1.2 * (last - first)) / records.prefixes.length) + 5);
  for await (const [id, value] of scanByMethod(store, records, first, pageSize)) {
    if (id > last) return;
    if (wanted.has(id)) take(id, value);
  }
}
