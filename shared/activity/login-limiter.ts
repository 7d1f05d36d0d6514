import type { Method } from "../model/configuration.ts";
import type { Platform } from "../model/platform.ts";
import { type Key, put, read } from "../store/record-io.ts";
import { backOff } from "../util/async.ts";
import { BoundedMap } from "../util/bounded-map.ts";
import { Outage, RequestError } from "../util/errors.ts";
import { toSeconds } from "../util/time.ts";

const WINDOW_MS = 60_000;
const MAX_CLAIM_ATTEMPTS = 12;

interface Window {
  endsAt: number;
  claimed: number;
}

/** The part of a window's logins that this instance has claimed. */
interface Share {
  endsAt: number;
  limit: number;
  left: number;
  windowIsFull: boolean;
}

type Ports = Pick<Platform, "store" | "now" | "coalesce">;

/** `max_logins_per_minute`, across instances. Each claims logins a few at a time, to spare the store. */
export class LoginLimiter {
  readonly #ports: Ports;
  readonly #shares = new BoundedMap<number, Share>(10_000);

  constructor(ports: Ports) {
    this.#ports = ports;
  }

  /** Counts one login, or throws a 429. What it returns takes the count back, for a login that gets no token after all. */
  async count({ id, max_logins_per_minute: limit }: Method): Promise<(() => void) | undefined> {
    if (limit === null) return undefined;
    for (;;) {
      const share = this.#shares.get(id);
      const remainingMs = (share?.endsAt ?? 0) - this.#ports.now();
      if (share?.limit === limit && remainingMs > 0) {
        if (share.left > 0) {
          share.left--;
          return () => this.#giveBack(id, share.endsAt);
        }
        if (share.windowIsFull) {
          throw new RequestError(429, "rate_limited", "This method's logins for this minute are used up.", {
            "retry-after": String(Math.ceil(remainingMs / 1000)),
          });
        }
      }
      await this.#ports.coalesce(`limit ${id} ${limit}`, () => this.#claim(id, limit));
    }
  }

  #giveBack(methodId: number, endsAt: number): void {
    const share = this.#shares.get(methodId);
    if (share?.endsAt === endsAt) share.left++;
  }

  async #claim(methodId: number, limit: number): Promise<void> {
    const { store, now } = this.#ports;
    const key: Key<Window> = `login/rate/${methodId}/window`;
    for (let attempt = 0; attempt < MAX_CLAIM_ATTEMPTS; attempt++) {
      const stored = await read(store, key);
      const { endsAt, claimed } =
        stored && stored.value.endsAt > now() ? stored.value : { endsAt: now() + WINDOW_MS, claimed: 0 };
      const taken = Math.max(0, Math.min(Math.ceil(limit / 50), limit - claimed));
      const options = { expect: stored?.revision ?? null, expiresAt: toSeconds(endsAt + WINDOW_MS) };
      if (taken === 0 || (await store.commit([put(key, { endsAt, claimed: claimed + taken }, options)]))) {
        const held = this.#shares.get(methodId);
        const left = taken + (held?.endsAt === endsAt && held.limit === limit ? held.left : 0);
        this.#shares.set(methodId, { endsAt, limit, left, windowIsFull: claimed + taken >= limit });
        return;
      }
      await backOff(attempt, 5, 250);
    }
    throw new Outage("store_unavailable", "Too many instances are counting this method's logins at once.");
  }
}
