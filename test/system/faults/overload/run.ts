import { setTimeout as sleep } from "node:timers/promises";
import { openConnection } from "../raw-http.ts";
import { internalErrors } from "../reply-checks.ts";
import { startServeTarget, startWebhookTarget } from "./targets.ts";

const MAX_GROWTH_MB = 200;
const PATIENCE_MS = 15_000;
/** Fewer than the server's backlog. */
const CONNECTING_AT_ONCE = 100;

async function until(condition) {
  for (const end = Date.now() + PATIENCE_MS; Date.now() < end; await sleep(20))
    if (await condition()) return true;
  return false;
}

function shapeOf({ headers, text }) {
  if (headers.get("content-type")?.startsWith("text/html"))
    return text.includes("too many requests") && "page";
  const { error, message, error_description, request_id } = JSON.parse(text || "{}");
  if (error !== "temporarily_unavailable" || request_id !== headers.get("x-request-id")) return false;
  return (
    (message?.includes("too many requests") && "json") ||
    (error_description?.includes("too many requests") && "oauth")
  );
}

async function sendFlood(server, requests: string[], { isDeaf }) {
  const connections = [];
  while (connections.length < requests.length) {
    const some = requests.slice(connections.length, connections.length + CONNECTING_AT_ONCE);
    connections.push(...(await Promise.all(some.map(() => openConnection(server)))));
  }
  for (const [n, { socket }] of connections.entries()) {
    if (isDeaf) socket.pause();
    socket.write(requests[n]);
  }
  return connections;
}

async function askBystanders({ bystanders }) {
  const answers = Object.entries(bystanders).map(async ([name, ask]) => {
    const startedAt = performance.now();
    const isServed = await Promise.race([
      ask().catch(() => false),
      sleep(PATIENCE_MS, false, { ref: false }),
    ]);
    return { name, isServed, ms: performance.now() - startedAt };
  });
  return Promise.all(answers);
}

const unserved = (answers) =>
  answers.filter(({ isServed }) => !isServed).map(({ name }) => `${name} was not served`);

/** Floods a new process, asks for what must still be served, and hangs up. */
export async function runFlood(flood) {
  const { label, sheds, shapes = [], answers, stays, maxGrowthMb = MAX_GROWTH_MB } = flood;
  const target = await (flood.isWebhook ? startWebhookTarget : startServeTarget)(flood);
  const { server } = target;
  const lines = () => server.log.filter(({ event }) => event === "overloaded");
  const ownLines = () => lines().filter(({ reason }) => reason === sheds);
  const logged = () => lines().reduce((sum, { count }) => sum + count, 0);
  let connections = [];
  try {
    const requests = await flood.requests(target);
    const before = await server.ask("liveMb");
    const startedAt = performance.now();
    connections = await sendFlood(server, requests, flood);
    if (sheds) await until(() => ownLines().length > 0);
    const during = await askBystanders(target);
    const isStillHeld = connections.some(({ status }) => status === undefined);
    await until(() =>
      connections.every(({ socket }) => socket.destroyed || flood.isDeaf || socket.writableLength === 0),
    );
    const growth = (await server.ask("liveMb")) - before;

    if (answers) await until(() => connections.every(({ status }) => status));
    const answered = () =>
      Promise.all(connections.filter(({ status }) => status).map(({ replied }) => replied));
    const shedReplies = async () =>
      (await answered()).filter((reply) => reply.status === 503 && shapeOf(reply));
    // The last line comes a second after the one before it.
    await sleep(1100);
    const isCounted = await until(
      async () =>
        (shapes.length === 0 || logged() === (await shedReplies()).length) &&
        (!target.shedInMetrics || (await target.shedInMetrics()) === logged()),
    );
    const seconds = (performance.now() - startedAt) / 1000;
    const [replies, shed] = [await answered(), await shedReplies()];
    for (const { socket } of connections) socket.destroy();
    const afterwards = await askBystanders(target);

    const unless = (holds, violation: string) => (holds ? [] : [violation]);
    return {
      label,
      sent: requests.length,
      shed: logged(),
      growth,
      slowestMs: Math.max(...during.map(({ ms }) => ms)),
      violations: {
        isolation: unserved(during),
        recovery: unserved(afterwards),
        memory: unless(growth <= maxGrowthMb, `grew by ${Math.round(growth)} MB`),
        errors: [
          ...internalErrors(server.log),
          ...replies.flatMap(({ status, headers }) =>
            unless(status !== 503 || headers.has("retry-after"), "a 503 has no Retry-After"),
          ),
          ...connections.flatMap(({ status }) =>
            unless(!answers || status === answers, `answered ${status}`),
          ),
          ...shapes.flatMap((shape) =>
            unless(
              shed.some((reply) => shapeOf(reply) === shape),
              `no 503 as ${shape}`,
            ),
          ),
        ],
        log: [
          ...unless(
            ownLines().length <= seconds + 1,
            `${ownLines().length} lines in ${Math.ceil(seconds)} s`,
          ),
          ...unless(isCounted, "the log, the metric and the replies count differently"),
        ],
        exercised: [
          ...unless(
            sheds ? ownLines().length > 0 : logged() === 0,
            sheds ? `nothing was shed as ${sheds}` : "something was shed",
          ),
          ...unless(!stays || isStillHeld, "the flood ended before the bystanders were served"),
        ],
      },
    };
  } finally {
    for (const { socket } of connections) socket.destroy();
    await target.stop();
  }
}
