import { setTimeout as sleep } from "node:timers/promises";
import { FAULTS } from "./misbehaviours.ts";
import { passOn } from "./proxy.ts";
import {
  internalErrors,
  isSuccess,
  latencyOf,
  lateReplies,
  slowdowns,
  unserved,
  wrongAnswers,
  wrongTokens,
} from "./reply-checks.ts";
import { lostWrites, readConfiguration } from "./store-checks.ts";
import { exchange } from "./traffic.ts";

const REQUESTS_A_SECOND = 50;
/** More than any pool of threads or sockets that the held logins could fill. */
const HELD_LOGINS = 40;
/** A failed key fetch is repeated after 10 s at the latest. */
const RECOVERY_DEADLINE_MS = 15_000;

/** At a steady rate, whether or not earlier requests have been answered. Returns when the last is under way. */
async function startLoad(traffic, rounds: number) {
  const pending = [];
  const startedAt = performance.now();
  for (let n = 0; n < rounds * traffic.kinds.length; n++) {
    await sleep(Math.max(0, startedAt + (n * 1000) / REQUESTS_A_SECOND - performance.now()));
    pending.push(exchange(traffic.nextKind()));
  }
  return pending;
}

export async function healthyLoad(traffic, rounds: number) {
  return Promise.all(await startLoad(traffic, rounds));
}

function bystandersOf(exchanges, upstream: string) {
  return exchanges.filter(({ kind }) => !kind.uses.includes(upstream));
}

/** Isolation by order, with no clock: the bystanders are all served while the upstream's own logins still wait. */
async function serveBystandersFirst(traffic, proxy, upstream: string) {
  const users = traffic.kinds.filter(
    ({ uses, deserves }) => uses.includes(upstream) && deserves.endsWith("token"),
  );
  // Only a single-use login is sure to call the store.
  const victim = users.find(({ deserves }) => upstream !== "store" || deserves === "one token");
  let released = 0;
  const held = Array.from({ length: HELD_LOGINS }, () => exchange(victim).finally(() => released++));
  // Logins that wait for the same keys share one call.
  const calls = upstream === "issuer" ? 1 : HELD_LOGINS;
  for (let tries = 0; tries < 200 && proxy.openCalls() < calls; tries++) await sleep(10);

  const wereHeld = proxy.openCalls() > 0;
  const bystanders = await Promise.all(
    traffic.kinds.filter(({ uses }) => !uses.includes(upstream)).map(exchange),
  );
  const problems = wereHeld && released === 0 ? [] : ["the held logins were answered before the bystanders"];
  return { pending: [...held, ...bystanders], problems };
}

/** Sends each kind until it is served as it deserves. */
async function awaitRecovery(traffic, deadlineMs: number) {
  const startedAt = performance.now();
  const exchanges = [];
  let waiting = traffic.kinds;
  let problems = [];
  while (waiting.length > 0 && performance.now() - startedAt < deadlineMs) {
    if (exchanges.length > 0) await sleep(200);
    const round = await Promise.all(waiting.map(exchange));
    exchanges.push(...round);
    problems = unserved(round);
    waiting = round.filter((each) => unserved([each]).length > 0).map(({ kind }) => kind);
  }
  return { exchanges, problems, ms: performance.now() - startedAt };
}

/**
 * Breaks one upstream under load, mends it, and judges all that happened.
 * With `healthy`, the exchanges of a load with no fault, it also compares the bystanders' latency.
 * `handler`, `afterwards` and `recoveryDeadlineMs` are for the tests that make a check fail.
 */
export async function runUpstreamFault(deployment, traffic, random, options) {
  const { upstream, fault, rounds, healthy, afterwards = passOn } = options;
  const { server, proxies, store } = deployment;
  const proxy = proxies[upstream];
  const handler = options.handler ?? FAULTS[fault](upstream, random);
  const jwks = (await server.get("/.well-known/jwks.json")).body;
  if (upstream === "issuer") await traffic.forgetIssuerKeys();

  let brokenCalls = 0;
  const misbehave = (call) => {
    brokenCalls++;
    return handler(call);
  };
  proxy.handleWith(misbehave);
  proxy.resetConnections(fault === "down");
  const order = fault === "stalled" ? await serveBystandersFirst(traffic, proxy, upstream) : undefined;
  const pending = [...(order?.pending ?? []), ...(await startLoad(traffic, rounds))];

  // When every call fails, a request ends at its first. Failing some of them reaches the later steps.
  if (!["slow", "stalled"].includes(fault)) {
    proxy.resetConnections(false);
    proxy.handleWith((call) => (random.fraction() < 0.5 ? misbehave(call) : passOn(call)));
    pending.push(...(await startLoad(traffic, Math.ceil(rounds / 2))));
  }
  const during = await Promise.all(pending);

  proxy.handleWith(afterwards);
  const recovery = await awaitRecovery(traffic, options.recoveryDeadlineMs ?? RECOVERY_DEADLINE_MS);
  // A credential that got its token must stay used, and one that got only 503s must still be good.
  for (const { kind, replies, send } of during) if (kind.deserves === "one token") replies.push(await send());
  proxy.handleWith(passOn);

  const all = [...during, ...recovery.exchanges];
  const replies = during.flatMap((each) => each.replies);
  const outages = replies.filter(({ status }) => status === 503).length;
  const bystanders = bystandersOf(during, upstream);
  const latency = {
    healthy: healthy && latencyOf(bystandersOf(healthy, upstream)),
    faulty: latencyOf(bystandersOf(during.slice(order?.pending.length ?? 0), upstream)),
  };
  return {
    upstream,
    fault,
    requests: replies.length,
    tokens: replies.filter((reply) => isSuccess(reply) && reply.body?.cv_jwt).length,
    outages,
    longestMs: latencyOf(during).longest,
    recoveryMs: recovery.ms,
    latency,
    violations: {
      exercised: brokenCalls + outages > 0 ? [] : ["no request met the fault"],
      tokens: await wrongTokens(all, jwks),
      writes: lostWrites(traffic.acknowledged, await readConfiguration(store)),
      errors: [...wrongAnswers(all, upstream), ...internalErrors(server.log.splice(0))],
      deadlines: lateReplies(all),
      recovery: recovery.problems,
      isolation: [
        ...unserved(bystanders),
        ...(order?.problems ?? []),
        ...(healthy ? slowdowns(latency.healthy, latency.faulty) : []),
      ],
    },
  };
}
