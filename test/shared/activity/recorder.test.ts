import { randomUUID } from "node:crypto";
import { expect, it, vi } from "vitest";
import { startOidcIssuer } from "../../../cli/demo/stand-ins/oidc.ts";
import { Outage } from "../../../shared/util/errors.ts";
import { startDeployment } from "../../support/in-process.ts";
import { forThisTest } from "../../support/lifetime.ts";
import { methodFor, oidc } from "../../support/workloads.ts";

async function setUp(config = {}) {
  const deployment = await startDeployment();
  const world = {
    ...deployment,
    ...deployment.startInstance(),
    oidc: await forThisTest(startOidcIssuer({ now: deployment.clock.now })),
  };
  const method = await methodFor(world, oidc, config);
  const login = (credential) => world.client.login({ method_id: method.id, ...credential });
  const writesTo = (prefix: string) =>
    world.commits.filter((writes) => writes[0].key.startsWith(prefix)).length;
  return {
    ...world,
    method,
    login,
    writesTo,
    good: await oidc.credential(world, { claims: { jti: randomUUID() } }),
  };
}

it("writes the last use once a minute, however many logins there are", async () => {
  const { login, good, clock, writesTo } = await setUp();
  for (let second = 0; second < 180; second++) {
    expect((await login(good)).status).toBe(200);
    clock.advance({ seconds: 1 });
  }
  expect(writesTo("login/last-use/")).toBe(3);
});

it("samples a flood, keeps 20 refusals, and keeps a real workload's among them", async () => {
  const world = await setUp();
  const { login, clock, writesTo, client, store, method } = world;
  const real = await login(await oidc.credential(world, { subject: "job:other" }));
  for (let second = 0; second < 100; second++) {
    await Promise.all(Array.from({ length: 10 }, () => login({ oidc_token: "flood" })));
    clock.advance({ seconds: 1 });
  }
  expect(writesTo("login/refusals/")).toBeLessThanOrEqual(1 + 20 + 100 / 5);
  const { items } = (await client.admin("GET", `/methods/${method.id}/refusals`)).body;
  expect([items.length, items.at(-1).request_id]).toEqual([20, real.body.request_id]);
  expect(await store.list(`login/refusals/${method.id}/request-`, { limit: 100 })).toHaveLength(20);
});

it.each([
  ["fails", () => Promise.reject(new Outage("store_unavailable", "Down."))],
  ["never answers", () => new Promise(() => undefined)],
])("answers a login as usual when the store %s on writes", async (_name, commit) => {
  const { login, good, store } = await setUp();
  await login({ ...good, scope: "other" });
  vi.spyOn(store, "commit").mockImplementation(commit);
  expect([(await login(good)).status, (await login({ oidc_token: "x" })).status]).toEqual([200, 401]);
});

it("does not use up a single-use credential when the mark lands but its answer is lost", async () => {
  const { login, good, store } = await setUp({ single_use: true });
  const commit = store.commit;
  store.commit = async (writes) => {
    const result = await commit(writes);
    if (writes[0].key.startsWith("login/used/") && writes[0].value)
      throw new Outage("store_unavailable", "Timed out.");
    return result;
  };
  expect((await login(good)).status).toBe(503);
  store.commit = commit;
  expect([(await login(good)).status, (await login(good)).status]).toEqual([200, 401]);
});
