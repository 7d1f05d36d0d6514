import type { SigningKey } from "../model/signing-key.ts";
import type { KeyHistory, KeyRecords, KeyTimes } from "./key-records.ts";

export const JWKS_MAX_AGE_SECONDS = 300;
export const MAX_TOKEN_TTL_SECONDS = 43_200;

/** Twice the JWKS's max-age: a CDN and the verifier behind it may each hold a copy that long. */
export const LEAD_MS: number = 2 * JWKS_MAX_AGE_SECONDS * 1000;
/** The longest token, with room for clock skew and for instances that learn of a new key late. */
export const KEEP_MS: number = (MAX_TOKEN_TTL_SECONDS + 600) * 1000;

const NEVER = Number.POSITIVE_INFINITY;

/** All that a schedule follows from, but for the keys. */
export interface KeyFacts extends KeyRecords {
  withdrawn: KeyTimes;
  now: number;
}

export interface ScheduledKey<Key = SigningKey> {
  key: Key;
  /** Pending, active and retiring keys are published. */
  state: "pending" | "active" | "retiring" | "retired" | "withdrawn";
  publishedAt: number | undefined;
  withdrawnAt: number | undefined;
  /** When a pending key starts to sign, or a retiring one leaves the JWKS. */
  changesAt: number | undefined;
}

/**
 * Each key's state follows from the times alone, so instances agree without talking to each other.
 * The keys that `heldBack` names by kid are published, but do not become active.
 */
export function scheduleKeys<Key extends { kid: string }>(
  keys: Key[],
  { history, notes, withdrawn, now }: KeyFacts,
  heldBack: string[] = [],
): ScheduledKey<Key>[] {
  const readyAt = ({ kid }: Key): number => publishedAt(history, kid) + LEAD_MS;
  const isRetired = ({ kid }: Key): boolean => history.retired.includes(kid);
  // A key retires when a newer one has done all the signing for as long as a token can live.
  const retiresAt = (key: Key): number => {
    const keptUntil = notes.keptUntil[key.kid] ?? 0;
    if (isRetired(key)) return keptUntil;
    const successions = keys.slice(keys.indexOf(key) + 1).map((newer) => {
      const time = Math.max(readyAt(newer) + KEEP_MS, keptUntil);
      return (withdrawn[newer.kid] ?? time) < time ? NEVER : time;
    });
    return Math.min(...successions);
  };

  const usable = keys.filter((key) => withdrawn[key.kid] === undefined && now < retiresAt(key));
  const eligible = usable.filter((key) => !isRetired(key) && !heldBack.includes(key.kid));
  // With no key that is ready, as in a new deployment, the one that was published first signs at once.
  const soonest = Math.min(...eligible.map(readyAt));
  const active =
    eligible.findLast((key) => readyAt(key) <= now) ?? eligible.find((key) => readyAt(key) === soonest);

  return keys.map((key, index) => {
    const times = {
      key,
      publishedAt: history.published[key.kid],
      withdrawnAt: withdrawn[key.kid],
      changesAt: undefined,
    };
    if (key === active) return { ...times, state: "active" };
    if (!usable.includes(key))
      return { ...times, state: times.withdrawnAt === undefined ? "retired" : "withdrawn" };
    const isPending = !isRetired(key) && index > (active ? keys.indexOf(active) : -1);
    const changesAt = isPending ? readyAt(key) : retiresAt(key);
    return {
      ...times,
      state: isPending ? "pending" : "retiring",
      changesAt: Number.isFinite(changesAt) ? changesAt : undefined,
    };
  });
}

export function activeKeyIn<Key>(schedule: ScheduledKey<Key>[]): Key | undefined {
  return schedule.find(({ state }) => state === "active")?.key;
}

/** Infinite for a key that no JWKS has shown. */
export function publishedAt({ published }: KeyHistory, kid: string): number {
  return published[kid] ?? NEVER;
}

/** The kids that the history has in the JWKS, whether or not this instance has their keys. */
export function liveKids({ history, withdrawn }: KeyFacts): string[] {
  return Object.keys(history.published).filter(
    (kid) => withdrawn[kid] === undefined && !history.retired.includes(kid),
  );
}

export function isPublished({ state }: ScheduledKey): boolean {
  return state !== "retired" && state !== "withdrawn";
}
