import { expect, it, vi } from "vitest";
import { startOidcIssuer } from "../../../../cli/demo/stand-ins/oidc.ts";
import { methodKey } from "../../../../shared/model/configuration.ts";
import { MARK_KEY } from "../../../../shared/store/kv/layout.ts";
import { forThisTest } from "../../../support/lifetime.ts";
import { startWorker } from "../../../support/worker.ts";
import { methodFor, oidc } from "../../../support/workloads.ts";

const ONE_TYPE = { entry: "functions/runtime/worker/identity/oidc.ts" };
const eventually = (check) => vi.waitFor(check, { timeout: 30_000, interval: 100 });

/** The main Worker and a one-type Worker over workerd's own KV, which holds a method and a mark for it. */
async function start() {
  const worker = await forThisTest(startWorker({ instances: [{}, ONE_TYPE] }));
  const { workerd, instances } = worker;
  const world = { ...worker, oidc: await forThisTest(startOidcIssuer()) };
  const method = await methodFor(world, oidc);
  const body = { method_id: method.id, ...(await oidc.credential(world)) };
  const logins = () =>
    Promise.all(instances.map(async ({ client }) => (await client.login(body, oidc.type)).status));
  const inKv = async (key: string) => (await workerd.kvNamespace()).getWithMetadata(key);
  const untilMarked = () =>
    eventually(async () => expect(await workerd.queryObject("config", "SELECT key FROM outbox")).toEqual([]));
  expect(await logins()).toEqual([200, 200]);
  await untilMarked();
  expect((await inKv(MARK_KEY)).value).not.toBeNull();
  const repairs = () => workerd.logs().filter(({ event }) => event === "kv_repair_needed");
  return { ...world, method, key: methodKey(method.id), logins, inKv, untilMarked, repairs };
}

it("a namespace from before a method was disabled admits nobody, and is repaired", async () => {
  const { workerd, client, method, key, logins, inKv, untilMarked, repairs } = await start();
  const earlier = await Promise.all([key, MARK_KEY].map(async (name) => [name, await inKv(name)]));
  await client.admin("PATCH", `/methods/${method.id}`, { disabled: true });
  await untilMarked();
  const kv = await workerd.kvNamespace();
  for (const [name, { value, metadata }] of earlier) await kv.put(name, value, { metadata });
  await workerd.restart();

  expect(await logins()).toEqual([401, 401]);
  await eventually(async () => expect((await inKv(key)).value).toContain('\\"disabled\\":true'));
  expect(repairs()).toMatchObject([{ stale: 1, extra: 0, missing: 0, keys: [key] }]);
});

it("fresh objects over an old namespace admit nobody, and empty it", async () => {
  const { workerd, logins, repairs } = await start();
  await workerd.restart({ withFreshObjects: true });

  expect(await logins()).toEqual([401, 401]);
  const kv = await workerd.kvNamespace();
  await eventually(async () => expect((await kv.list()).keys).toEqual([]));
  expect(repairs()[0].detail).toContain("another Durable Object's copies");
});
