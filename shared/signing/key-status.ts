import {
  type DeployedKey,
  isLoaded,
  nameOf,
  type SigningKey,
  type UnloadedKey,
} from "../model/signing-key.ts";
import { conflictWith, runningPeers } from "./key-peers.ts";
import type { Lease } from "./key-records.ts";
import {
  activeKeyIn,
  type KeyFacts,
  LEAD_MS,
  liveKids,
  publishedAt,
  type ScheduledKey,
  scheduleKeys,
} from "./key-schedule.ts";

/** What one instance may publish and sign with, at one moment. */
export interface KeyStatus {
  facts: KeyFacts;
  /** Of all that the deployment lists, loaded or not. */
  names: string[];
  unloaded: UnloadedKey[];
  /** One entry for each kid. */
  schedule: ScheduledKey[];
  /** The keys that may sign, best first, with one entry for each replica. */
  signers: SigningKey[];
  peers: Record<string, Lease>;
  /** The keys that a running peer does not publish. */
  heldBack: { kid: string; peer: Lease }[];
  /** Kids in the history that may be those of listed keys whose public half is unknown here. */
  unmatched: string[];
  /** Why this instance may neither sign nor write the history. */
  conflict: string | undefined;
  /** Why a JWKS from this instance could lack a key that has live tokens. */
  jwksProblem: string | undefined;
}

/** `keys` are the loaded ones among `deployed`, and those whose public half is known from elsewhere. */
export function keyStatus(
  deployed: DeployedKey[],
  keys: SigningKey[],
  facts: KeyFacts,
  leaseId: string | undefined,
): KeyStatus {
  const { history, notes, now } = facts;
  const names = [...new Set(deployed.map(nameOf))];
  const unloaded = deployed.filter((key): key is UnloadedKey => !isLoaded(key));
  const peers = runningPeers(facts, leaseId);
  const conflict = conflictWith(Object.values(peers), names, facts);

  const distinct = keys.filter(({ kid }, index) => keys.findIndex((key) => key.kid === kid) === index);
  const heldBack = distinct.flatMap((key) =>
    Object.values(peers)
      .filter((peer) => !peer.names.includes(nameOf(key)))
      .map((peer) => ({ kid: key.kid, peer })),
  );
  const heldKids = heldBack.map(({ kid }) => kid);
  const schedule = scheduleKeys(distinct, facts, heldKids);

  const unknown = unloaded.filter(
    ({ name, isRuledOut }) => !isRuledOut && !keys.some((key) => key.name === name),
  );
  const unmatched = Object.keys(history.published).filter((kid) => {
    const name = notes.identities[kid]?.name;
    return !keys.some((key) => key.kid === kid) && unknown.some((key) => (name ?? key.name) === key.name);
  });

  const live = liveKids(facts);
  const liveUnmatched = unmatched.filter((kid) => live.includes(kid));
  const active = activeKeyIn(schedule)?.kid;
  // Verifiers know a key that has waited. They also know one that is in every JWKS that has the signing key.
  const firstPublishedAt = Math.min(
    ...[active ?? [], liveUnmatched].flat().map((kid) => publishedAt(history, kid)),
  );
  const isKnown = (kid: string): boolean =>
    publishedAt(history, kid) <= Math.max(now - LEAD_MS, firstPublishedAt);

  // A key that is due to retire may still sign until its retirement is recorded: the JWKS has not dropped it.
  const unfit = [active, ...heldKids, ...history.retired, ...Object.keys(facts.withdrawn)];
  const fallbacks = distinct.map(({ kid }) => kid).filter((kid) => !unfit.includes(kid));
  const signers = (active && !conflict ? [active, ...fallbacks.toReversed()] : [])
    .filter(isKnown)
    .flatMap((kid) => keys.filter((key) => key.kid === kid));

  // Of keys that were published together and have not waited yet, only the first has had its turn.
  const mayHaveSigned = (kid: string): boolean =>
    kid === live[0] || publishedAt(history, kid) + LEAD_MS <= now;
  const lacking = liveUnmatched.filter(mayHaveSigned);
  const isIncomplete = lacking.length > 0 || (unknown.length > 0 && keys.length === 0);
  const gap = [
    ...unknown.map(describeUnloaded),
    ...lacking.map((kid) => `The key ${kid} may have live tokens. To do without them, withdraw it.`),
  ].join(" ");

  return {
    facts,
    names,
    unloaded,
    schedule,
    signers,
    peers,
    heldBack,
    unmatched,
    conflict,
    jwksProblem: conflict ?? (isIncomplete ? gap : undefined),
  };
}

/** Whether another instance may take a key for replaced, and retire it while a token signed now still lives. */
export function hasSuccessor({ schedule, facts }: KeyStatus, kid: string): boolean {
  if (schedule.some(({ key, state }) => key.kid === kid && state === "retired")) return true;
  const kids = schedule.map(({ key }) => key.kid);
  const noNewer = kids.slice(0, kids.indexOf(kid) + 1);
  return liveKids(facts).some(
    (other) => !noNewer.includes(other) && publishedAt(facts.history, other) + LEAD_MS <= facts.now,
  );
}

export function describeUnloaded({ source, problem, isRuledOut }: UnloadedKey): string {
  return `${source} ${isRuledOut ? "is not used" : "cannot be loaded"}. ${problem}`;
}

export function describeNoSigner(status: KeyStatus): string {
  const reasons = [...status.unloaded.map(describeUnloaded), ...describeHeldBack(status)].join(" ");
  return status.conflict ?? `No key can sign. ${reasons || "Each is withdrawn or retired: add a new one."}`;
}

/** For admins: each key that stays pending because of a peer, and the cure. */
export function describeHeldBack({ heldBack, schedule }: KeyStatus): string[] {
  return heldBack
    .filter(({ kid }) => schedule.some(({ key, state }) => key.kid === kid && state === "pending"))
    .map(
      ({ kid, peer }) =>
        `The key ${kid} stays pending, because the tokenferry serve on ${peer.holder} does not have it. Give that server the same key file or the same KMS keys, or stop it.`,
    );
}
