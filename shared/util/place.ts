/** The instance has no room for this request, and has done nothing for it. The runtime logs these in bulk. */
export class Overloaded extends Error {}

/** Each has places of its own, so that a flood in one takes nothing from the others. */
export type PoolName = "strangers" | "logins" | "readers" | "admins";

/** One request's share of a process that serves many at once. */
export interface Place {
  /** Moves the request to a lane, which cannot take all of its pool. Throws Overloaded. */
  enter(pool: PoolName, lane: string): void;
  /** Leaves the lane, and checks a credential in its turn. Nobody is turned away: it may be an admin. */
  checkInTurn<Result>(check: () => Promise<Result>): Promise<Result>;
  /** Runs work that may need much memory in its turn, among the requests of its lane. */
  inTurn<Result>(work: () => Promise<Result>): Promise<Result>;
  /** Keeps the place until the work has ended, which after a deadline is later than the reply. */
  keepFor<Result>(work: Promise<Result>): Promise<Result>;
}

/** For a platform that adds instances under load. */
export const ANY_PLACE: Place = {
  enter: () => undefined,
  checkInTurn: (check) => check(),
  inTurn: (work) => work(),
  keepFor: (work) => work,
};
