import { type IssuedToken, logIn } from "../../../client/login.ts";
import { readSettings } from "../../../client/settings.ts";
import type { Fetch } from "../../../client/transport.ts";
import { sha256 } from "../../../shared/util/digest.ts";
import { SizedCache } from "../../../shared/util/sized-cache.ts";
import type { Clock } from "../../../shared/util/time.ts";
import type { PodToken } from "./attributes.ts";
import type { Parameters } from "./parameters.ts";

/** The driver's 2 minutes between polls, the kubelet's wait for its next pass over the pod, and some to spare. */
export const MIN_LIFE_MS = 5 * 60_000;
const CAPACITY_BYTES = 8 * 1024 * 1024;
/** What an entry costs besides its token. It keeps their number under 8,192. */
const ENTRY_BYTES = 1024;

export interface LoginTarget {
  url: string;
  fetch: Fetch;
  now: Clock;
}

interface Held {
  token: string;
  /** Of the pod's token, which the service accepted. */
  podTokenHash: string;
  renewAt: number;
}

/**
 * One Tokenferry token for each volume. Not the client's TokenCache, which renews behind its caller's back: the
 * driver would get the old token, and might not call again before it expires.
 */
export class VolumeTokens {
  readonly #held = new SizedCache<Held>(CAPACITY_BYTES);
  readonly #target: LoginTarget;

  constructor(target: LoginTarget) {
    this.#target = target;
  }

  /**
   * Only for the very pod token that earned it. A pod's uid is no secret, and only the service can tell a new token
   * from a forged one. That costs few logins, since the kubelet reuses a token for 80% of its life.
   */
  async cached(volume: string, { jwt }: PodToken): Promise<string | undefined> {
    const held = this.#held.get(volume);
    const isEarned = held?.podTokenHash === (await sha256(jwt));
    return isEarned && this.#target.now() < held.renewAt ? held.token : undefined;
  }

  /** A failure leaves the volume's token in place. */
  async renew(
    volume: string,
    { jwt, expiresAt }: PodToken,
    login: Parameters["login"],
  ): Promise<IssuedToken> {
    const { url, fetch, now } = this.#target;
    // No variable of the provider's own stands in for a parameter.
    const settings = readSettings({ ...login, url, env: {}, source: () => jwt });
    const issued = await logIn(settings, { fetch, now, prove: undefined });
    const reserve = Math.max(MIN_LIFE_MS, (issued.expiresAt - now()) / 2);
    const held = {
      token: issued.token,
      podTokenHash: await sha256(jwt),
      renewAt: Math.min(issued.expiresAt - reserve, expiresAt),
    };
    this.#held.set(volume, held, ENTRY_BYTES + issued.token.length);
    return issued;
  }
}
