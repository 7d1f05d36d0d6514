import {
  type Entry,
  isFullPage,
  PageBuilder,
  type PageRequest,
  type Store,
  splitKey,
  type Write,
} from "./store.ts";

/** A store as it would be after some commits, which go no further than this object. It reads each key once. */
export class TrialStore implements Store {
  readonly #store: Store;
  readonly #read = new Map<string, Promise<Entry | undefined>>();
  readonly #written = new Map<string, Entry | undefined>();

  constructor(store: Store) {
    this.#store = store;
  }

  async get(key: string): Promise<Entry | undefined> {
    if (this.#written.has(key)) return this.#written.get(key);
    if (!this.#read.has(key)) this.#read.set(key, this.#store.get(key));
    return this.#read.get(key);
  }

  async list(prefix: string, page: PageRequest): Promise<Entry[]> {
    const stored: Entry[] = [];
    for (let { after } = page; !isFullPage(stored, page); ) {
      const entries = await this.#store.list(prefix, { ...page, after });
      stored.push(...entries.filter(({ key }) => !this.#written.has(key)));
      if (!isFullPage(entries, page)) break;
      after = entries.at(-1)?.key;
    }
    const { folder } = splitKey(prefix);
    const isInRange = (key: string): boolean =>
      key.startsWith(prefix) && key > (page.after ?? "") && splitKey(key).folder === folder;
    const written = [...this.#written].flatMap(([key, entry]) => (entry && isInRange(key) ? entry : []));
    const found = new PageBuilder(page);
    for (const entry of [...stored, ...written].sort((a, b) => (a.key < b.key ? -1 : 1))) found.add(entry);
    return found.entries;
  }

  /** It checks no conditions. Changes of configuration have none but on the head. */
  async commit(writes: Write[]): Promise<boolean> {
    for (const { key, value, expiresAt } of writes)
      this.#written.set(key, value === null ? undefined : { key, value, revision: "trial", expiresAt });
    return true;
  }
}
