import { type DeployedKey, type DeployedKeys, isLoaded, type UnloadedKey } from "../model/signing-key.ts";
import { type Coalesce, waitBriefly } from "../util/async.ts";
import { describeFault, Outage } from "../util/errors.ts";
import type { Log } from "../util/log.ts";
import { type Clock, isoTime } from "../util/time.ts";
import { type KmsAccess, KmsKey, rulesKeyOut } from "./kms-key.ts";

const FIRST_PAUSE_MS = 1000;
const LONGEST_PAUSE_MS = 60_000;

export interface KmsOptions extends KmsAccess {
  /** Key ARNs, oldest first. */
  arns: string[];
  now: Clock;
  coalesce: Coalesce;
  log: Log;
}

/**
 * Keys that never leave KMS. A public key is fetched once, because a KMS key's material cannot change.
 * Each key loads by itself, and those that fail are tried again after a pause that doubles.
 */
export function kmsKeys(options: KmsOptions): DeployedKeys {
  const { arns, now, coalesce, log } = options;
  const listed = arns.map((arn) => {
    const key: KmsKey = new KmsKey(arn, options, (error) => {
      noteFailure(key, error);
      pause(FIRST_PAUSE_MS);
    });
    return key;
  });
  // A replica is as old as its key's first entry, wherever it is listed and whichever of them works.
  const age = ({ name }: KmsKey): number => listed.findIndex((key) => key.name === name);
  const states = new Map<KmsKey, DeployedKey>(
    listed
      .toSorted((a, b) => age(a) - age(b))
      .map((key) => [key, unloaded(key, "KMS has not answered GetPublicKey yet.", false)]),
  );
  let deployed = [...states.values()];
  let pauseMs = 0;
  let retryAt = 0;

  function update(key: KmsKey, state: DeployedKey): void {
    deployed = [...states.set(key, state).values()];
  }

  function pause(milliseconds: number): void {
    pauseMs = milliseconds;
    retryAt = now() + milliseconds;
  }

  function noteFailure(key: KmsKey, error: unknown): void {
    const detail = error instanceof Outage ? error.message : describeFault(error);
    const event = rulesKeyOut(error) ? "signing_key_skipped" : "signing_key_failed";
    log({ event, time: isoTime(now()), key: key.arn, detail });
    // A key that was switched off stays out until KMS gives it again, whatever else goes wrong meanwhile.
    if (rulesKeyOut(error) || !failureOf(key)?.isRuledOut)
      update(key, unloaded(key, detail, rulesKeyOut(error)));
  }

  function failureOf(key: KmsKey): UnloadedKey | undefined {
    const state = states.get(key);
    return state && !isLoaded(state) ? state : undefined;
  }

  async function load(key: KmsKey): Promise<void> {
    try {
      update(key, await key.load());
    } catch (error) {
      // A later attempt may have overtaken this one.
      if (failureOf(key)) noteFailure(key, error);
      throw error;
    }
  }

  async function loadTheRest(): Promise<DeployedKey[]> {
    const isFirst = pauseMs === 0;
    // With no key loaded, a long pause would prolong an outage of KMS.
    const isOutage = !deployed.some(isLoaded) && listed.some((key) => !failureOf(key)?.isRuledOut);
    const nextPauseMs = isFirst || isOutage ? FIRST_PAUSE_MS : Math.min(2 * pauseMs, LONGEST_PAUSE_MS);
    // Only the request that starts a retry waits for it.
    if (!isFirst) pause(nextPauseMs);
    const loads = listed.filter(failureOf).map(load);
    if (isFirst) await Promise.any(loads).catch(() => undefined);
    // A key that hangs holds up no other. If it answers later, it is taken then.
    await waitBriefly(Promise.allSettled(loads));
    pause(nextPauseMs);
    return deployed;
  }

  return () =>
    now() < retryAt || deployed.every(isLoaded) ? deployed : coalesce("kms public keys", loadTheRest);
}

function unloaded(key: KmsKey, problem: string, isRuledOut: boolean): UnloadedKey {
  return {
    source: key.arn,
    name: key.name,
    problem,
    isRuledOut,
    withPublicKey: (jwk) => key.withPublicKey(jwk),
  };
}
