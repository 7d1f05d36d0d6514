import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { publicJwk } from "../../../cli/demo/stand-ins/signing-keys.ts";
import { methodKey } from "../../../shared/model/configuration.ts";
import { put, read } from "../../../shared/store/record-io.ts";
import { startDynamoDb } from "../../support/dynamodb.ts";
import { tamper } from "../../support/tokens.ts";
import { startProxiedDeployment } from "./deployment.ts";
import { runKills, STORES } from "./kills.ts";
import { FAULTS, faultsOf, UPSTREAMS } from "./misbehaviours.ts";
import { passOn, respond } from "./proxy.ts";
import { createRandom } from "./random.ts";
import { slowdowns, wrongTokens } from "./reply-checks.ts";
import { violationsOf } from "./report.ts";
import { lostWrites, readConfiguration } from "./store-checks.ts";
import { createTraffic, exchange } from "./traffic.ts";
import { healthyLoad, runUpstreamFault } from "./upstream-fault.ts";

// The quick form of `npm run faults`: one round of each kind of request, and no comparison of latencies.

const random = createRandom(1);
let dynamoDb: Awaited<ReturnType<typeof startDynamoDb>>;

beforeAll(async () => {
  dynamoDb = await startDynamoDb();
});
afterAll(() => dynamoDb?.stop());

/** A warm deployment for the tests of one `describe`. */
function useDeployment() {
  const world = {
    run: (options, traffic = world.traffic) =>
      runUpstreamFault(world.deployment, traffic, random, { rounds: 1, ...options }),
  };
  beforeAll(async () => {
    world.deployment = await startProxiedDeployment(dynamoDb);
    world.traffic = await createTraffic(world.deployment, random);
    await healthyLoad(world.traffic, 2);
  });
  afterAll(() => world.deployment?.stop());
  return world;
}

describe("every check holds", () => {
  const world = useDeployment();

  it.each(UPSTREAMS.flatMap((upstream) => faultsOf(upstream).map((fault) => [upstream, fault])))(
    "with the %s: %s",
    async (upstream, fault) => {
      expect(violationsOf(await world.run({ upstream, fault }))).toEqual([]);
    },
  );

  it.each(STORES)("with the %s store, when the server is killed during writes", async (store) => {
    expect(violationsOf(await runKills(dynamoDb, random, { store, kills: 2 }))).toEqual([]);
  });
});

describe("a check fails", () => {
  const world = useDeployment();
  const kindNamed = (name: string) => world.traffic.kinds.find((kind) => kind.name === name);

  it("when a forger gets a token", async () => {
    const keys = [publicJwk(world.traffic.forgersKey), ...world.deployment.standIns.oidc.keys.jwks().keys];
    const handler = ({ outgoing }) => respond(outgoing, { body: JSON.stringify({ keys }) });
    const { violations } = await world.run({
      upstream: "issuer",
      fault: "slow",
      handler,
      recoveryDeadlineMs: 1,
    });
    await world.traffic.forgetIssuerKeys();
    expect(violations.tokens).toContain("a forged job: got 1 token(s)");
  });

  it("when a token is another's, does not verify, or is the second for one credential", async () => {
    const jwks = (await world.deployment.server.get("/.well-known/jwks.json")).body;
    const [first, second] = await Promise.all([1, 2].map(() => exchange(kindNamed("a single-use job"))));
    const issued = first.replies.find(({ status }) => status === 200);
    const damaged = { body: { cv_jwt: tamper(issued.body.cv_jwt, { scope: "" }) } };
    const doctored = [
      first,
      { ...second, replies: [issued] },
      { ...first, replies: [damaged] },
      { ...first, replies: [issued, issued] },
    ];
    expect(await wrongTokens(doctored, jwks)).toEqual([
      "a single-use job: its token is another's",
      "a single-use job: its token does not verify",
      "a single-use job: got 2 token(s)",
    ]);
  });

  it("when an outage is reported as a refusal", async () => {
    const handler = ({ outgoing }) => respond(outgoing, { status: 403, body: "<Code>AccessDenied</Code>" });
    const { violations } = await world.run({ upstream: "sts", fault: "slow", handler });
    expect(violations.errors).toEqual(["a role: answered 401"]);
  });

  it("when an upstream does not come back, or the fault is never met", async () => {
    const options = {
      upstream: "sts",
      fault: "slow",
      rounds: 0,
      afterwards: FAULTS.down(),
      recoveryDeadlineMs: 1,
    };
    const { violations } = await world.run(options);
    expect(violations.recovery).toContain("a role: answered 503");
    expect(violations.exercised).toEqual(["no request met the fault"]);
  });

  it("when a bystander has to wait for the broken upstream", async () => {
    const kinds = [...world.traffic.kinds, { ...kindNamed("a role"), name: "a false bystander", uses: [] }];
    const { violations } = await world.run(
      { upstream: "sts", fault: "stalled", rounds: 0 },
      { ...world.traffic, kinds },
    );
    expect(violations.isolation).toEqual([
      "a false bystander: answered 503",
      "the held logins were answered before the bystanders",
    ]);
  });

  it("when bystanders are slowed", () => {
    const healthy = { median: 5, p90: 10 };
    expect(slowdowns(healthy, { median: 8, p90: 30 })).toEqual([]);
    expect(slowdowns(healthy, { median: 8, p90: 400 })).toEqual(["p90 400 ms, from 10 ms"]);
    expect(slowdowns(healthy, { median: 40, p90: 50 })).toEqual(["median 40 ms, from 5 ms"]);
  });

  it("when a reply comes after its deadline", async () => {
    const late = { ...kindNamed("a role") };
    late.prepare = async () => {
      const { send, ...request } = await kindNamed("a role").prepare();
      return { ...request, send: () => send(100) };
    };
    const traffic = { ...world.traffic, kinds: [kindNamed("discovery")], nextKind: () => late };
    const { violations } = await world.run({ upstream: "sts", fault: "slow" }, traffic);
    expect(violations.deadlines).toEqual(["a role: no reply within its deadline"]);
  });

  it("when the log has an internal error", async () => {
    const { store } = world.deployment;
    const key = methodKey(world.traffic.methods.google.id);
    const { value } = await read(store, key);
    // Any admin's write makes the server read its methods again.
    await store.commit([put(key, { ...value, config: null })]);
    await world.traffic.forgetIssuerKeys();
    const { violations } = await world.run({ upstream: "sts", fault: "slow", recoveryDeadlineMs: 1 });
    await store.commit([put(key, value)]);
    await world.traffic.forgetIssuerKeys();
    expect(violations.errors.join()).toContain("internal_error: TypeError");
  });

  it("when a record, its audit entry or its name is lost", async () => {
    const { acknowledged } = world.traffic;
    const stored = await readConfiguration(world.deployment.store);
    const without = (part: string) =>
      lostWrites(acknowledged, { ...stored, [part]: stored[part].slice(1) }).join();
    expect(lostWrites(acknowledged, stored)).toEqual([]);
    expect(without("records")).toContain("a record is missing");
    expect(without("audit")).toContain("the audit trail has a gap");
    expect(without("names")).toContain("a name index entry is missing");
  });

  // Last, because the loss stays.
  it("when the store acknowledges a write that it did not make", async () => {
    const handler = (call) =>
      call.incoming.headers["x-amz-target"].endsWith("TransactWriteItems")
        ? respond(call.outgoing, { type: "application/x-amz-json-1.0", body: "{}" })
        : passOn(call);
    const { violations } = await world.run({ upstream: "store", fault: "slow", handler });
    expect(violations.writes.join()).toContain("an acknowledged change has no audit entry");
  });
});
