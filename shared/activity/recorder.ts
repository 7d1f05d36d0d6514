import type { Platform } from "../model/platform.ts";
import type { Check, CheckTrail } from "../policy/checks.ts";
import { put, read, remove } from "../store/record-io.ts";
import { AllowanceUsedUp, type SampledWrite } from "../store/sampled-write.ts";
import { backOff, waitBriefly } from "../util/async.ts";
import { BoundedMap } from "../util/bounded-map.ts";
import { isoTime, toSeconds } from "../util/time.ts";
import { TokenBucket } from "../util/token-bucket.ts";
import { lastUseKey, NO_METHOD, type RefusalRecord, recentRefusalsKey, refusalKey } from "./login-records.ts";
import { explainedChecks, type Outcome } from "./outcome.ts";

const KEPT_PER_METHOD = 20;
const MAX_KEPT_CHECKS = 40;
const REFUSAL_LIFETIME_SECONDS = 30 * 86_400;
const LAST_USE_LIFETIME_SECONDS = 400 * 86_400;
const LAST_USE_INTERVAL_MS = 60_000;
/** A method that has had no refusal of a kind for this long is not the one that is being flooded. */
const QUIET_MS = 10 * 60_000;
/** How long the store is left alone with refusals of a kind that it has just declined. */
const DECLINED_PAUSE_MS = 60_000;

/** Kept apart throughout, so that a stranger's flood does not use up what a real workload's refusals need. */
const KINDS = ["unverified", "verified"] as const;
type Kind = (typeof KINDS)[number];

function kindOf(isVerified: boolean): Kind {
  return isVerified ? "verified" : "unverified";
}

interface MethodState {
  useRecordedAt: number;
  budgets: Record<Kind, TokenBucket>;
  pausedUntil: Record<Kind, number>;
  unwritten: Set<RefusalRecord>;
}

interface JudgedLogin {
  trail: CheckTrail;
  /** Undefined when the login named no method that exists. */
  method?: { id: number } | undefined;
}

type Ports = Pick<Platform, "store" | "now" | "coalesce">;

/** Keeps each method's last use and latest refusals, at a bounded rate of writes. It never fails a login. */
export class Recorder {
  readonly #ports: Ports;
  readonly #states = new BoundedMap<number, MethodState>(20_000);
  readonly #budgets = { verified: new TokenBucket(200, 5), unverified: new TokenBucket(200, 5) };

  constructor(ports: Ports) {
    this.#ports = ports;
  }

  /** Undefined when there is nothing to write, as for nearly every login. */
  record(requestId: string, outcome: Outcome, login: JudgedLogin): Promise<void> | undefined {
    if (outcome.outcome === "invalid" || outcome.reason === "store_unavailable") return undefined;
    const methodId = login.method?.id ?? NO_METHOD;
    const state = this.#stateOf(methodId);
    const writing =
      outcome.outcome === "allowed"
        ? this.#recordUse(methodId, state)
        : this.#recordRefusal(requestId, outcome, login, state);
    return writing && waitBriefly(writing);
  }

  #stateOf(methodId: number): MethodState {
    let state = this.#states.get(methodId);
    if (!state) {
      const budget = (): TokenBucket => new TokenBucket(KEPT_PER_METHOD, 0.2);
      state = {
        useRecordedAt: 0,
        budgets: { verified: budget(), unverified: budget() },
        pausedUntil: { verified: 0, unverified: 0 },
        unwritten: new Set(),
      };
      this.#states.set(methodId, state);
    }
    return state;
  }

  #recordUse(methodId: number, state: MethodState): Promise<unknown> | undefined {
    const now = this.#ports.now();
    if (now - state.useRecordedAt < LAST_USE_INTERVAL_MS) return undefined;
    state.useRecordedAt = now;
    return this.#ports.store.commit([
      put(lastUseKey(methodId), isoTime(now), { expiresAt: toSeconds(now) + LAST_USE_LIFETIME_SECONDS }),
    ]);
  }

  #recordRefusal(
    requestId: string,
    outcome: Outcome,
    { method, trail }: JudgedLogin,
    state: MethodState,
  ): Promise<void> | undefined {
    const now = this.#ports.now();
    const kind = kindOf(trail.verified);
    if (now < state.pausedUntil[kind]) return undefined;
    if (!state.budgets[kind].take(now) || !this.#budgets[kind].take(now)) return undefined;

    const checks = explainedChecks(trail, outcome);
    const failed = checks.find(({ ok }) => !ok);
    const refusal: RefusalRecord = {
      request_id: requestId,
      time: isoTime(now),
      outcome: outcome.outcome,
      reason: outcome.reason,
      message: (
        outcome.detail ?? `${failed?.name}: expected ${failed?.expected}, presented ${failed?.presented}`
      ).slice(0, 600),
      claims_verified: trail.verified,
      method_id: method?.id ?? null,
      checks: mostTelling(checks),
    };
    return this.#enqueue(method?.id ?? NO_METHOD, state, refusal);
  }

  /** Refusals that arrive together are written together. */
  async #enqueue(methodId: number, state: MethodState, refusal: RefusalRecord): Promise<void> {
    const { unwritten } = state;
    unwritten.add(refusal);
    while (unwritten.has(refusal)) {
      await this.#ports.coalesce(`refusals ${methodId}`, async () => {
        const batch = [...unwritten];
        for (const kind of KINDS) {
          const ofKind = batch.filter(({ claims_verified }) => kindOf(claims_verified) === kind);
          if (ofKind.length > 0) await this.#offer(methodId, state, kind, ofKind);
        }
        for (const written of batch) unwritten.delete(written);
      });
    }
  }

  async #offer(methodId: number, state: MethodState, kind: Kind, refusals: RefusalRecord[]): Promise<void> {
    try {
      await this.#write(methodId, kind, refusals.slice(-KEPT_PER_METHOD).reverse());
    } catch (error) {
      if (error instanceof AllowanceUsedUp) {
        state.pausedUntil[kind] = this.#ports.now() + DECLINED_PAUSE_MS;
        return;
      }
    }
    // The next success is written at once, and so clears this error.
    state.useRecordedAt = 0;
  }

  async #write(methodId: number, kind: Kind, newest: RefusalRecord[]): Promise<void> {
    const { store, now } = this.#ports;
    const expiresAt = toSeconds(now()) + REFUSAL_LIFETIME_SECONDS;
    const key = recentRefusalsKey(methodId);
    for (let attempt = 0; attempt < 3; attempt++) {
      const stored = await read(store, key);
      const older = (stored?.value ?? []).filter(
        (old) => !newest.some(({ request_id }) => request_id === old.request_id),
      );
      const all = [...newest.map(({ checks, method_id, ...summary }) => summary), ...older];
      // Half the places are held for verified refusals, so that a flood cannot push a real workload's out.
      const held = older.filter((old) => old.claims_verified).slice(0, KEPT_PER_METHOD / 2);
      const others = older.filter((old) => !held.includes(old));
      const dropped = others.slice(Math.max(0, KEPT_PER_METHOD - newest.length - held.length));
      const previous = older.find((old) => kindOf(old.claims_verified) === kind);
      const isFirst = !previous || now() - Date.parse(previous.time) >= QUIET_MS;
      const sampledAs = isFirst ? `first ${kind}` : kind;
      const writes: SampledWrite[] = [
        put(
          key,
          all.filter((summary) => !dropped.includes(summary)),
          { expect: stored?.revision ?? null, expiresAt },
        ),
        ...newest.map((refusal) => ({
          ...put(refusalKey(refusal.request_id), refusal, { expiresAt }),
          sampledAs,
        })),
        ...dropped.map(({ request_id }) => remove(refusalKey(request_id))),
      ];
      if (await store.commit(writes)) return;
      await backOff(attempt, 20, 100);
    }
  }
}

/** Keeps a record small when a method has hundreds of rules: failed checks first, in their own order. */
function mostTelling(checks: Check[]): Check[] {
  const kept = new Set(checks.toSorted((a, b) => Number(a.ok) - Number(b.ok)).slice(0, MAX_KEPT_CHECKS));
  return checks.filter((check) => kept.has(check));
}
