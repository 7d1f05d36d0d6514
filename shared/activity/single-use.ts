import type { Key } from "../store/record-io.ts";
import { put, read, remove } from "../store/record-io.ts";
import type { Store } from "../store/store.ts";
import type { ThrowIfLate } from "../util/deadline.ts";
import { sha256 } from "../util/digest.ts";

/** Something that may be used once, across all instances. The store holds only its hash. */
export interface Mark {
  key: Key<string>;
  expiresAt: number;
}

// Outlives the thing itself, so that an instance whose clock is behind cannot accept it again.
const GRACE_SECONDS = 300;
// The last time that every store can hold as an expiry.
const LATEST_EXPIRY = 2 ** 32 - 1;

export async function markFor(
  kind: "credential" | "proof" | "sign-in",
  content: string,
  validUntil: number,
): Promise<Mark> {
  return {
    key: `login/used/${await sha256(content)}/${kind}`,
    expiresAt: Math.min(validUntil + GRACE_SECONDS, LATEST_EXPIRY),
  };
}

export async function isUsed(store: Store, mark: Mark): Promise<boolean> {
  return (await store.get(mark.key)) !== undefined;
}

/** True for exactly one caller. */
export async function consume(
  store: Store,
  { key, expiresAt }: Mark,
  requestId: string,
  throwIfLate?: ThrowIfLate,
): Promise<boolean> {
  try {
    const isFirst = await store.commit([put(key, requestId, { expect: null, expiresAt })]);
    throwIfLate?.();
    return isFirst;
  } catch (error) {
    // The write may have landed although its answer was lost or late, and a 503 must not use anything up.
    await release(store, key, requestId).catch(() => undefined);
    throw error;
  }
}

async function release(store: Store, key: Key<string>, requestId: string): Promise<void> {
  const mark = await read(store, key);
  if (mark?.value === requestId) await store.commit([remove(key, { expect: mark.revision })]);
}
