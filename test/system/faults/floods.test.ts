import { randomUUID } from "node:crypto";
import { expect, it, vi } from "vitest";
import { PrometheusMetrics } from "../../../functions/runtime/node/prometheus.ts";
import { RecordCache } from "../../../shared/store/record-cache.ts";
import { sharePendingTasks } from "../../../shared/util/async.ts";
import { createVisitor } from "../../support/console.ts";
import { createDpopKey, postForm, tokenFrom } from "../../support/oauth.ts";
import { dumpStore } from "../../support/raw-store.ts";
import { tamper } from "../../support/tokens.ts";
import { methodFor, oidc } from "../../support/workloads.ts";
import { partsOf, signParts } from "../fuzz/jwts.ts";
import { startFencedWorld } from "../fuzz/world.ts";

// What someone with no valid credential can fill: in memory, in the store and at an issuer.

it("unknown ids are remembered up to 5,000, and push no real record out", async () => {
  const record = { key: "real", value: '{"format":1,"record":1}', revision: "1" };
  const reads = [];
  const store = { get: async (key) => reads.push(key) && (key === "real" ? record : undefined) };
  const cache = new RecordCache(store, () => 0, sharePendingTasks());
  await cache.get("real");
  for (let n = 1; n <= 40_000; n++) await cache.get(`unknown ${n}`);

  reads.length = 0;
  for (const key of ["real", "unknown 40000", "unknown 35001", "unknown 35000"]) await cache.get(key);
  expect(reads).toEqual(["unknown 35000"]);
});

it("a name that no record can have is not looked up, and so not remembered", async () => {
  const world = await startFencedWorld();
  const get = vi.spyOn(world.store, "get");
  const long = "a".repeat(5000);
  expect((await world.client.login({ client_id: long, oidc_token: "x" })).status).toBe(401);
  expect((await world.client.send(`/issuers/${long}/openid/v1/jwks`)).status).toBe(404);
  expect(get.mock.calls.filter(([key]) => !key.startsWith("login/refusals/"))).toEqual([]);
});

it("a flood leaves 20 small refusals a method and nothing else, at a bounded rate of writes", async () => {
  const world = await startFencedWorld();
  const { client, clock } = world;
  const method = await methodFor(world, oidc, { single_use: true });
  const issued = await tokenFrom(world, method);
  const { header, claims } = partsOf(await oidc.token(world));
  const key = await createDpopKey();
  const visitor = createVisitor(world.target);
  const huge = "é".repeat(20_000);
  const unsigned = (changes) => tamper(signParts({ header, claims }, world.oidc.keys.current), changes);
  const floodStartsAt = world.commits.length;

  const [rounds, secondsEach] = [150, 2];
  for (let n = 0; n < rounds; n++) {
    clock.advance({ seconds: secondsEach });
    const iat = Math.floor(clock.now() / 1000);
    const dpop = await key.proof(`${world.issuer}/workload-identity/login`, { iat });
    const body = JSON.stringify({ method_id: method.id, oidc_token: unsigned({ jti: n }) });
    const replies = await Promise.all([
      client.send("/workload-identity/login", { method: "POST", headers: { dpop }, body }),
      client.login({ method_id: method.id, oidc_token: unsigned({ iss: huge }) }),
      client.login({ method_id: 1000 + n, oidc_token: "x" }),
      client.login({ client_id: randomUUID(), oidc_token: "x" }),
      client.admin("GET", "/methods", undefined, { authorization: `Bearer tfa_${randomUUID()}` }),
      visitor.fill("/sign-in", { token: randomUUID() }),
      postForm(client, "/oauth/revoke", { token: tamper(issued, { jti: randomUUID() }) }),
    ]);
    expect(replies.map(({ status }) => status)).toEqual([401, 401, 401, 401, 401, 401, 200]);
  }

  // For the method, and for ids that name none: 20 at once, and then one every 5 s.
  const commits = world.commits.slice(floodStartsAt);
  expect(commits.length).toBeLessThanOrEqual(2 * (20 + (rounds * secondsEach) / 5));
  expect(commits.flat().filter((write) => !write.key.startsWith("login/refusals/"))).toEqual([]);
  const kept = (await dumpStore(world)).filter((entry) => entry.key.startsWith("login/refusals/"));
  expect(kept).toHaveLength(2 * (20 + 1));
  expect(Math.max(...kept.map(({ value }) => value.length))).toBeLessThan(16 * 1024);
  expect(Math.max(...world.entries.map((entry) => JSON.stringify(entry).length))).toBeLessThan(4096);
});

it("unknown kids cost the issuer one fetch every 10 s, and add no metric series", async () => {
  const world = await startFencedWorld();
  const method = await methodFor(world, oidc, { jwks_uri: world.oidc.jwksUri });
  await tokenFrom(world, method);
  const fetchKeys = vi.fn(world.oidc.handle);
  world.hosts.set(world.oidc.url, fetchKeys);
  const { header, claims } = partsOf(await oidc.token(world));
  const metrics = new PrometheusMetrics();
  const seriesAfterEachSecond = new Set();

  for (let second = 0; second < 30; second++) {
    const tokens = Array.from({ length: 10 }, () =>
      signParts({ header: { ...header, kid: randomUUID() }, claims }, world.oidc.keys.current),
    );
    await Promise.all(tokens.map((oidc_token) => world.client.login({ method_id: method.id, oidc_token })));
    for (const entry of world.entries.splice(0)) metrics.observe(entry);
    seriesAfterEachSecond.add(metrics.render().split("\n").length);
    world.clock.advance({ seconds: 1 });
  }
  expect(fetchKeys).toHaveBeenCalledTimes(3);
  expect(seriesAfterEachSecond.size).toBe(1);
});
