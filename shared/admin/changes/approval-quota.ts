import { type Key, put, readValue } from "../../store/record-io.ts";
import { sha256 } from "../../util/digest.ts";
import { RequestError } from "../../util/errors.ts";
import type { Actor } from "../access/actor.ts";
import type { Transaction } from "./transaction.ts";

// Requests are kept for good, and people have to read them, so a workload cannot open them without end.

/** Room for one `apply` of a large file. Withdrawn requests count, or asking and withdrawing would have no bound. */
const MAX_FOR_A_METHOD = 1000;
const MAX_PENDING_ACTIONS = 100;
/** So that one workload cannot use up its method's places by asking and withdrawing. */
const MAX_UNDECIDED_ACTIONS = 200;

interface Request {
  id: number;
  requested_by: Actor;
  expires_at: string;
}

/** A request of one of a method's workloads, which no admin has decided. */
interface Place {
  id: number;
  expires_at: string;
  /** The hash of the workload's name, if this is an action of its own. */
  action_of?: string | undefined;
  withdrawn?: boolean;
}

function placesKey(workload: Actor): Key<Place[]> {
  return `config/undecided-of/${workload.id}`;
}

async function placesInUse({ services }: Transaction, workload: Actor): Promise<Place[]> {
  const places = (await readValue(services.store, placesKey(workload))) ?? [];
  return places.filter(({ expires_at }) => services.now() < Date.parse(expires_at));
}

/** Throws a 429 when there is none left. */
export async function takePlace(
  transaction: Transaction,
  { id, requested_by: asker, expires_at }: Request,
  isAction: boolean,
): Promise<void> {
  if (asker.kind !== "workload") return;
  const places = await placesInUse(transaction, asker);
  const action_of = isAction ? await sha256(asker.name) : undefined;
  const ownActions = places.filter((place) => isAction && place.action_of === action_of);

  function requireRoom(taken: Place[], limit: number, problem: string): void {
    const oldest = taken.length >= limit && taken[0];
    if (!oldest) return;
    const seconds = Math.ceil((Date.parse(oldest.expires_at) - transaction.services.now()) / 1000);
    throw new RequestError(429, "rate_limited", problem, { "retry-after": String(seconds) });
  }
  const undecided = (limit: number): string =>
    `${limit} requests in 24 hours that are pending or were withdrawn. Try again later.`;
  requireRoom(
    ownActions.filter(({ withdrawn }) => !withdrawn),
    MAX_PENDING_ACTIONS,
    `This workload has ${MAX_PENDING_ACTIONS} pending requests. Withdraw one, or wait until one is decided.`,
  );
  requireRoom(
    ownActions,
    MAX_UNDECIDED_ACTIONS,
    `This workload has made ${undecided(MAX_UNDECIDED_ACTIONS)}`,
  );
  requireRoom(
    places,
    MAX_FOR_A_METHOD,
    `The workloads of this method have made ${undecided(MAX_FOR_A_METHOD)}`,
  );
  transaction.writes.push(put(placesKey(asker), [...places, { id, expires_at, action_of }]));
}

export async function releasePlace(
  transaction: Transaction,
  { id, requested_by: asker }: Request,
  decidedBy: Actor,
): Promise<void> {
  if (asker.kind !== "workload") return;
  const left = (place: Place): Place[] =>
    decidedBy.kind === "workload" ? [{ ...place, withdrawn: true }] : [];
  const places = (await placesInUse(transaction, asker)).flatMap((place) =>
    place.id === id ? left(place) : place,
  );
  transaction.writes.push(put(placesKey(asker), places));
}
