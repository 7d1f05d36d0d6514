import { createClock } from "./clock.ts";
import { forThisTest } from "./lifetime.ts";
import { startTestService } from "./service.ts";

// For the field cases: faults that people reported against similar systems. Each such test names its report.

/**
 * A service and the given stand-ins for one test, all on one clock that the test moves.
 * `starters` maps each stand-in's name to the function that starts it. Add to `hosts` to play a real host name.
 */
export async function startWorld(starters = {}, standInOptions = {}) {
  const clock = createClock();
  const hosts = {};
  const service = await forThisTest(startTestService({ now: clock.now, hosts }));
  const world = { clock, hosts, service, client: service.client, issuer: service.issuer };
  for (const [name, start] of Object.entries(starters)) {
    world[name] = await forThisTest(start({ now: clock.now, ...standInOptions }));
  }
  return world;
}

/** Everything that a login's log entry tells the admin beyond its reason. */
export function advice({ log }) {
  return [log.detail, ...(log.failed_checks ?? []).map(({ hint }) => hint)].join(" ");
}
