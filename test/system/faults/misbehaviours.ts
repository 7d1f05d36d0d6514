import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { passOn, respond } from "./proxy.ts";
import { dealer } from "./random.ts";

export const UPSTREAMS = ["issuer", "sts", "cluster", "store", "kms"];
const SLOW_MS = 400;

const DYNAMODB_JSON = "application/x-amz-json-1.0";
const json = (value, rest = {}) => ({ body: JSON.stringify(value), ...rest });
const dynamoJson = (value, status = 200) => json(value, { status, type: DYNAMODB_JSON });

const THROTTLED = {
  issuer: { status: 429, type: "text/plain", body: "Too Many Requests" },
  sts: {
    status: 400,
    type: "text/xml",
    body: "<ErrorResponse><Error><Code>Throttling</Code></Error></ErrorResponse>",
  },
  cluster: json({ kind: "Status", reason: "TooManyRequests", code: 429 }, { status: 429 }),
  store: dynamoJson(
    { __type: "com.amazonaws.dynamodb.v20120810#ProvisionedThroughputExceededException" },
    400,
  ),
  kms: json({ __type: "ThrottlingException" }, { status: 400 }),
};

/** Each takes the call and the generator, and gives a reply. */
const ANY_GARBAGE = [
  (_call, random) => ({ body: random.bytes(300) }),
  () => ({ type: "text/html", body: "<html>Please sign in to this network</html>" }),
  () => json({}),
  () => json({ status: "ok" }),
  () => json(null),
  () => json({ __type: { toString: 0 } }, { status: 400 }),
  async ({ forward }) => {
    const reply = await forward();
    return { ...reply, body: reply.body.subarray(0, reply.body.length / 2) };
  },
];

/** Nearly what each upstream really sends. */
const OWN_GARBAGE = {
  issuer: [() => json({ keys: "none" })],
  sts: [() => json({ GetCallerIdentityResponse: { GetCallerIdentityResult: { Arn: "a", Account: 1 } } })],
  cluster: [() => json({ kind: "TokenReview", status: true }, { status: 201 })],
  store: [
    () => dynamoJson({ Item: 7, Items: 7 }),
    () => dynamoJson({ Item: { pk: null }, Items: [null] }),
    () => dynamoJson({ __type: "TransactionCanceledException", CancellationReasons: [null] }, 400),
  ],
  kms: [(_call, random) => json({ Signature: random.bytes(256).toString("base64") })],
};

function sendWithoutEnd(outgoing, chunk: Buffer, pauseMs: number) {
  async function* chunks() {
    while (!outgoing.destroyed) {
      yield chunk;
      await sleep(pauseMs);
    }
  }
  outgoing.writeHead(200, { "content-type": "application/json" });
  return pipeline(Readable.from(chunks()), outgoing);
}

/** Each makes the proxy's handler for one upstream. */
export const FAULTS = {
  slow: () => async (call) => {
    await sleep(SLOW_MS);
    await passOn(call);
  },
  /** Never answers, or begins to and then sends a byte now and then. */
  stalled(_upstream, random) {
    const next = dealer(random, [
      () => {},
      ({ outgoing }) => sendWithoutEnd(outgoing, Buffer.from(" "), 200),
    ]);
    return (call) => next()(call);
  },
  down:
    () =>
    ({ outgoing }) =>
      outgoing.destroy(),
  throttling:
    (upstream) =>
    ({ outgoing }) =>
      respond(outgoing, THROTTLED[upstream]),
  garbage(upstream, random) {
    const next = dealer(random, [...ANY_GARBAGE, ...OWN_GARBAGE[upstream]]);
    return async (call) => respond(call.outgoing, await next()(call, random));
  },
  endless:
    () =>
    ({ outgoing }) =>
      sendWithoutEnd(outgoing, Buffer.alloc(64 * 1024, " "), 1),
  /** Does the work, and the answer never arrives. */
  "lost replies":
    () =>
    async ({ outgoing, forward }) => {
      await forward();
      outgoing.destroy();
    },
};

/** Only the store has work that a lost reply could leave half known. */
export function faultsOf(upstream: string) {
  return Object.keys(FAULTS).filter((fault) => fault !== "lost replies" || upstream === "store");
}
