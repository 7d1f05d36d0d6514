/** Keeps values up to a total size, and drops those that were used longest ago. */
export class SizedCache<Value> {
  readonly #entries = new Map<string, { value: Value; size: number }>();
  #room: number;

  constructor(capacity: number) {
    this.#room = capacity;
  }

  get(key: string): Value | undefined {
    const entry = this.#entries.get(key);
    if (!entry) return undefined;
    this.#entries.delete(key);
    this.#entries.set(key, entry);
    return entry.value;
  }

  set(key: string, value: Value, size: number): void {
    this.#delete(key);
    this.#entries.set(key, { value, size });
    this.#room -= size;
    for (const oldest of this.#entries.keys()) {
      if (this.#room >= 0) return;
      this.#delete(oldest);
    }
  }

  #delete(key: string): void {
    this.#room += this.#entries.get(key)?.size ?? 0;
    this.#entries.delete(key);
  }
}
