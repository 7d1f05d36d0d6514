import { sharePendingTasks } from "../shared/util/async.ts";
import type { Clock } from "../shared/util/time.ts";
import { LoginError } from "./errors.ts";

/** A caller is told of the outage rather than kept waiting for longer than this. */
const MAX_WAIT_MS = 60_000;
/** One wrong header from a proxy must not stop logins for days. */
const MAX_RETRY_AFTER_MS = 3_600_000;
/** An API that rejects every token must not cause a login for each call. */
const MIN_AGE_TO_REPLACE_MS = 10_000;

/** A token, or what one was exchanged for. */
export interface Expiring {
  /** Milliseconds since the epoch. */
  expiresAt: number;
}

export interface CachePorts<Issued> {
  logIn(): Promise<Issued>;
  retries: number;
  onRefreshError(error: LoginError): void;
  now: Clock;
  sleep(milliseconds: number): Promise<void>;
}

interface Held<Issued> {
  issued: Issued;
  refreshAt: number;
  /** A little before expiry, so that a token outlasts the request that carries it. */
  usableUntil: number;
}

/** Holds one token. It sets no timer of its own, so it keeps no process alive and needs no closing. */
export class TokenCache<Issued extends Expiring> {
  readonly #ports: CachePorts<Issued>;
  readonly #share = sharePendingTasks();
  #held: Held<Issued> | undefined;
  #outage: { error: LoginError; retryAt: number } | undefined;
  #failures = 0;
  #isLoggingIn = false;
  #lastTryAt = 0;

  constructor(ports: CachePorts<Issued>) {
    this.#ports = ports;
  }

  /** Waits only when there is no usable token. An early refresh runs behind the caller's back. */
  async get(): Promise<Issued> {
    const held = this.#held;
    const now = this.#ports.now();
    if (!held || now >= held.usableUntil) return this.#share("wait", () => this.#logInWithRetries());
    if (now >= held.refreshAt) void this.#share("refresh", () => this.#refresh(held));
    return held.issued;
  }

  /** Another token than one that an API has rejected, if one can be had at once. */
  async replace(rejected: Issued): Promise<Issued | undefined> {
    const held = this.#held;
    const now = this.#ports.now();
    const mayTry = now >= (this.#outage?.retryAt ?? 0) && now >= this.#lastTryAt + MIN_AGE_TO_REPLACE_MS;
    if (held?.issued === rejected && (mayTry || this.#isLoggingIn))
      await this.#share("refresh", () => this.#refresh(held));
    return this.#held?.issued === rejected ? undefined : this.#held?.issued;
  }

  async #refresh(held: Held<Issued>): Promise<void> {
    try {
      await this.#logInOnce();
    } catch (error) {
      // A refusal too leaves the token valid. By the next try, the platform may have rotated the credential.
      const { now, onRefreshError } = this.#ports;
      held.refreshAt = this.#outage?.retryAt ?? now() + 30_000;
      try {
        onRefreshError(error as LoginError);
      } catch {
        // Nobody waits for this task, so a throwing listener would end the process.
      }
    }
  }

  async #logInWithRetries(): Promise<Issued> {
    const { retries, now, sleep } = this.#ports;
    for (let attempt = 0; ; attempt++) {
      // Retry-After binds later callers too.
      const outage = this.#outage;
      const wait = outage ? outage.retryAt - now() : 0;
      if (outage && wait > MAX_WAIT_MS) throw outage.error;
      if (wait > 0) await sleep(wait);
      try {
        return await this.#logInOnce();
      } catch (error) {
        if (!this.#outage || attempt >= retries) throw error;
      }
    }
  }

  #logInOnce(): Promise<Issued> {
    return this.#share("login", async () => {
      const { logIn, now } = this.#ports;
      this.#isLoggingIn = true;
      try {
        const issued = await logIn();
        this.#held = hold(issued, now());
        this.#outage = undefined;
        this.#failures = 0;
        return issued;
      } catch (thrown) {
        const error = asLoginError(thrown);
        this.#outage =
          error.kind === "unavailable" ? { error, retryAt: now() + this.#pauseAfter(error) } : undefined;
        throw error;
      } finally {
        this.#isLoggingIn = false;
        this.#lastTryAt = now();
      }
    });
  }

  /** What Retry-After says, and on top a random time that grows, so that a fleet does not return as one. */
  #pauseAfter({ retryAfterMs = 0 }: LoginError): number {
    const ceiling = Math.min(10_000, 500 * 2 ** this.#failures++);
    return Math.min(retryAfterMs, MAX_RETRY_AFTER_MS) + ceiling * (0.5 + Math.random() / 2);
  }
}

function hold<Issued extends Expiring>(issued: Issued, now: number): Held<Issued> {
  const lifetime = issued.expiresAt - now;
  return {
    issued,
    refreshAt: now + lifetime * (0.5 + Math.random() / 4),
    usableUntil: issued.expiresAt - Math.min(10_000, lifetime / 10),
  };
}

/** Only a source that the user wrote throws anything else. */
function asLoginError(thrown: unknown): LoginError {
  if (thrown instanceof LoginError) return thrown;
  return Object.assign(new LoginError("credential", "The source threw an error: see cause."), {
    cause: thrown,
  });
}
