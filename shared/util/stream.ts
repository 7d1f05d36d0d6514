/** Copies chunks as they come: kept in a list, chunks of one byte would cost a hundred times the limit. */
export class BoundedBytes {
  readonly #maxBytes: number;
  #buffer = new Uint8Array();
  #length = 0;

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  get heldBytes(): number {
    return this.#buffer.length;
  }

  /** False when the chunk would pass the limit. */
  add(chunk: Uint8Array): boolean {
    const end = this.#length + chunk.length;
    if (end > this.#maxBytes) return false;
    if (end > this.#buffer.length) {
      const larger = new Uint8Array(Math.min(this.#maxBytes, Math.max(end, 2 * this.#length)));
      larger.set(this.#buffer);
      this.#buffer = larger;
    }
    this.#buffer.set(chunk, this.#length);
    this.#length = end;
    return true;
  }

  whole(): Uint8Array {
    return this.#buffer.subarray(0, this.#length);
  }
}

/** Reads a whole body, or stops and returns undefined as soon as it passes the limit. */
export async function readAtMost(
  body: ReadableStream<Uint8Array> | null,
  maxBytes: number,
): Promise<Uint8Array | undefined> {
  if (!body) return new Uint8Array();
  const reader = body.getReader();
  const bytes = new BoundedBytes(maxBytes);
  for (let next = await reader.read(); !next.done; next = await reader.read()) {
    if (bytes.add(next.value)) continue;
    reader.releaseLock();
    return undefined;
  }
  return bytes.whole();
}
