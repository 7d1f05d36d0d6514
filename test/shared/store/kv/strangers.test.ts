import { beforeEach, expect, it, onTestFinished, vi } from "vitest";
import { adminTokenKey } from "../../../../shared/admin/access/access-records.ts";
import { sha256 } from "../../../../shared/util/digest.ts";
import { failing } from "../../../support/kv.ts";
import { createKvWorld, replica } from "./world.ts";

const ADMIN = adminTokenKey("admin");

beforeEach(() => {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
});

async function start() {
  const world = createKvWorld(Date.now);
  const [writer, flooded] = [world.newInstance(), world.newInstance()];
  const set = (key: string, value: string | null) => writer.commit([{ key, value }]);
  await set(ADMIN, "1");
  await world.pass(0);
  await vi.advanceTimersByTimeAsync(2000);
  await world.pass(0);
  await replica(flooded, "config/signing-keys/withdrawn");
  world.objectCalls.length = 0;

  /** Strangers who each send the next request 10 ms after the answer to the last. */
  function flood(strangers: number, ask) {
    const state = { answered: 0, isOver: false };
    const stranger = async () => {
      while (!state.isOver) {
        expect(await ask(flooded, crypto.randomUUID())).toBeUndefined();
        state.answered++;
        await new Promise((resolve) => setTimeout(resolve, 10));
      }
    };
    const running = Promise.all(Array.from({ length: strangers }, stranger));
    return async () => {
      state.isOver = true;
      await vi.advanceTimersByTimeAsync(1000);
      await running;
      return state.answered;
    };
  }
  return Object.assign(world, { flooded, set, flood });
}

async function timed(work) {
  const startedAt = Date.now();
  const done = work.then((entry) => [entry?.value, Date.now() - startedAt]);
  await vi.advanceTimersByTimeAsync(500);
  return done;
}

const junkToken = (store, junk) => store.get(adminTokenKey(junk));
const unknown = (folder: string) => (store, junk) => store.get(`config/${folder}/${junk}`, "replica");

it.each([
  ["bearer tokens", 1, junkToken],
  ["bearer tokens", 30, junkToken],
  ["method ids", 1, unknown("method")],
  ["client ids", 30, unknown("client-id")],
  ["hosted issuers", 1, unknown("cluster-issuer-keys")],
])("junk %s from %i at a time cause 20 calls, and then 4 a second", async (_name, strangers, ask) => {
  const { flood, objectCalls } = await start();
  const end = flood(strangers, ask);
  await vi.advanceTimersByTimeAsync(10_000);
  expect(await end()).toBeGreaterThan(strangers * 30);
  expect(objectCalls.length).toBeLessThanOrEqual(20 + 4 * 11);
});

it("keeps to that rate for ids that exist, while KV is down", async () => {
  const { kv, set, flooded, objectCalls } = await start();
  const keys = Array.from({ length: 500 }, (_, n) => `config/method/${n}`);
  for (const key of keys) await set(key, "v");
  kv.fault = failing("get");
  objectCalls.length = 0;
  expect(await Promise.all(keys.map((key) => replica(flooded, key)))).toEqual(keys.map(() => "v"));
  expect(objectCalls.length).toBeLessThan(5);
});

it("reads entries one by one when they do not fit in one reply", async () => {
  const { set, flooded, objectCalls } = await start();
  const keys = Array.from({ length: 5 }, (_, n) => `config/method/${n}`);
  for (const key of keys) await set(key, "v".repeat(2_200_000));
  const values = await Promise.all(keys.map((key) => replica(flooded, key)));
  expect(values.map(({ length }) => length)).toEqual(keys.map(() => 2_200_000));
  expect(objectCalls).toContain("config read");
});

it("in a flood, finds what is new within half a second, and lets a known admin past until it is revoked", async () => {
  const { flood, flooded, set } = await start();
  const end = flood(30, junkToken);
  await vi.advanceTimersByTimeAsync(2000);
  await set("config/method/1", "new");
  await set(adminTokenKey("new"), "2");
  const promptly = expect.toSatisfy((ms) => ms < 500);
  expect(await timed(flooded.get("config/method/1", "replica"))).toEqual(["new", promptly]);
  expect(await timed(flooded.get(adminTokenKey("new")))).toEqual(["2", promptly]);
  for (let n = 0; n < 100; n++) expect((await flooded.get(adminTokenKey("new"))).value).toBe("2");

  await set(adminTokenKey("new"), null);
  expect(await flooded.get(adminTokenKey("new"))).toBeUndefined();
  await end();
});

it("never makes the bootstrap token wait, although its hash is absent like a stranger's", async () => {
  const store = createKvWorld().newInstance({ bootstrapToken: "bootstrap" });
  for (let n = 0; n < 20; n++) await junkToken(store, n);
  expect(await store.get(adminTokenKey(await sha256("bootstrap")))).toBeUndefined();
});

it("treats a revoked token as junk from then on", async () => {
  const { flood, flooded, set, objectCalls } = await start();
  await flooded.get(ADMIN);
  await set(ADMIN, null);
  objectCalls.length = 0;
  const end = flood(1, (store) => store.get(ADMIN));
  await vi.advanceTimersByTimeAsync(10_000);
  await end();
  expect(objectCalls.length).toBeLessThanOrEqual(1 + 20 + 4 * 11);
});

it("gives an outage, and no wrong answer, when a key's turn does not come", async () => {
  // The clock of this world stands still, so no call is allowed after the first 20.
  const store = createKvWorld().newInstance();
  await store.commit([{ key: ADMIN, value: "1" }]);
  for (let n = 0; n < 20; n++) await junkToken(store, n);
  const failure = store.get(ADMIN).catch((error) => error);
  await vi.advanceTimersByTimeAsync(6100);
  expect(await failure).toMatchObject({
    reason: "store_unavailable",
    message: expect.stringContaining("Too many requests"),
  });
});
