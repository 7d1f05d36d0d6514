import type { Principal } from "../../shared/admin/access/actor.ts";
import { REQUEST_DEADLINE_MS, type ThrowIfLate, withDeadline } from "../../shared/util/deadline.ts";
import { ANY_PLACE, type Place } from "../../shared/util/place.ts";
import type { AppContext } from "./app.ts";

export function placeOf(c: AppContext): Place {
  return c.env.place ?? ANY_PLACE;
}

/** The deadline of every request but a login. */
export function withRequestDeadline<Result>(
  c: AppContext,
  work: (throwIfLate: ThrowIfLate) => Promise<Result>,
): Promise<Result> {
  return withDeadline(REQUEST_DEADLINE_MS, (throwIfLate) => placeOf(c).keepFor(work(throwIfLate)));
}

/** Each caller has a lane of its own. An admin's change waits for no turn there: it may be an emergency. */
export function inLaneOf<Result>(
  c: AppContext,
  { kind, id, permissions }: Principal,
  work: () => Promise<Result>,
): Promise<Result> {
  const place = placeOf(c);
  const canWrite = permissions.includes("write");
  place.enter(canWrite ? "admins" : "readers", `${kind} ${id ?? "token"}`);
  return canWrite && !["GET", "HEAD"].includes(c.req.method) ? work() : place.inTurn(work);
}
