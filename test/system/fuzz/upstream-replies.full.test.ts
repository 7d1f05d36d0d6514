import * as fc from "fast-check";
import { decodeJwt } from "jose";
import { expect, it } from "vitest";
import { DynamoStore } from "../../../shared/store/dynamodb/dynamodb-store.ts";
import { Outage } from "../../../shared/util/errors.ts";
import { AWS_CREDENTIALS } from "../../support/kms.ts";
import { azure, k8sByReview, methodFor, oidc, spiffe } from "../../support/workloads.ts";
import { createTally, editValue, everyWrongType, FUZZ_TIMEOUT, runs, valueEdits } from "./generators.ts";
import { startFencedWorld } from "./world.ts";

it.each([k8sByReview, oidc, azure, spiffe])(
  "$name: a mutated reply from its provider is no fault of ours",
  FUZZ_TIMEOUT,
  async (workload) => {
    const world = await startFencedWorld();
    const { url, handle } = world[workload.provider];
    const { id } = await methodFor(world, workload);
    const { counts, add } = createTally();

    await fc.assert(
      fc.property(valueEdits, fc.boolean(), async (edits, sparesDiscovery) => {
        world.hosts.set(url, async (request) => {
          const reply = await handle(request);
          if (sparesDiscovery && request.url.endsWith("openid-configuration")) return reply;
          return Response.json(edits.reduce(editValue, await reply.json()), { status: reply.status });
        });
        const instance = world.startFencedInstance({ store: withoutKeptKeys(world.store) });
        const reply = await instance.client.login({ method_id: id, ...(await workload.credential(world)) });
        add(reply.status);
        expect([200, 401, 503]).toContain(reply.status);
        expect(world.entries.splice(0).filter(({ reason }) => reason === "internal_error")).toEqual([]);
        if (reply.status === 200)
          expect(decodeJwt(reply.body.cv_jwt).workload.subject).toBe(workload.subject);
      }),
      runs(250),
    );
    expect(Object.keys(counts)).toEqual(["200", "401", "503"]);
  },
);

/** So that each new instance has to ask the issuer. */
function withoutKeptKeys(store) {
  return {
    get: async (key: string) => (key.startsWith("login/issuer-keys/") ? undefined : store.get(key)),
    list: (prefix, page) => store.list(prefix, page),
    commit: async () => true,
  };
}

const DYNAMODB_JSON = "application/x-amz-json-1.0";
const ITEM = {
  pk: { S: "config/a" },
  sk: { S: "b" },
  revision: { S: "1" },
  value: { S: "v" },
  expires_at: { N: "4e9" },
};
const write = (name: string) => ({ key: `config/a/${name}`, value: "v", expect: null });

function storeThatGets(body, status = 200, type = DYNAMODB_JSON) {
  const fetch = async () => new Response(JSON.stringify(body), { status, headers: { "content-type": type } });
  return new DynamoStore({
    table: "t",
    region: "eu-west-1",
    credentials: () => AWS_CREDENTIALS,
    now: Date.now,
    fetch,
  });
}

it.each([
  ["GetItem", 200, { Item: ITEM }, (store) => store.get("config/a/b")],
  ["Query", 200, { Items: [ITEM] }, (store) => store.list("config/a/", { limit: 1 })],
  [
    "PutItem",
    400,
    { __type: "x#ConditionalCheckFailedException", Item: ITEM },
    (store) => store.commit([write("b")]),
  ],
  [
    "TransactWriteItems",
    400,
    {
      __type: "x#TransactionCanceledException",
      CancellationReasons: [{ Code: "ConditionalCheckFailed", Item: ITEM }],
    },
    (store) => store.commit([write("b"), write("c")]),
  ],
])(
  "a mutated reply to DynamoDB's %s is read, or is an outage",
  FUZZ_TIMEOUT,
  async (_action, status, body, call) => {
    const edits = [...everyWrongType(body), ...(await fc.sample(valueEdits, runs(150)))];
    // All at once, because each outage waits between its retries.
    const results = await Promise.all(
      edits.map((each) => call(storeThatGets(each.reduce(editValue, body), status)).catch((error) => error)),
    );
    const errors = results.filter((result) => result instanceof Error);
    expect(errors.filter((error) => !(error instanceof Outage))).toEqual([]);
    expect(errors.length).toBeGreaterThan(20);
    const read = results.filter((result) => !errors.includes(result)).flat();
    expect(read.length).toBeGreaterThan(20);
    for (const result of read.filter(Boolean))
      expect(result).toMatchObject({ value: expect.any(String), revision: expect.any(String) });
  },
);

it.each([{}, { status: "ok" }])(
  "a 200 with %j from something that is not DynamoDB is neither a miss nor a write",
  async (body) => {
    const store = storeThatGets(body, 200, "application/json");
    const calls = [
      store.get("config/a/b"),
      store.list("config/a/", { limit: 1 }),
      store.commit([write("b")]),
      store.commit([write("b"), write("c")]),
    ];
    await Promise.all(
      calls.map((call) => expect(call).rejects.toMatchObject({ reason: "store_unavailable" })),
    );
    expect(await storeThatGets({}).commit([write("b")])).toBe(true);
  },
);
