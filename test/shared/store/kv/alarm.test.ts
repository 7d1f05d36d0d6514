import { expect, it, vi } from "vitest";
import { Outage } from "../../../../shared/util/errors.ts";
import { failing } from "../../../support/kv.ts";
import { createKvWorld, replica } from "./world.ts";

const METHOD = "config/method/1";

async function start() {
  const world = createKvWorld();
  const store = world.newInstance();
  const set = (key: string, value: string, more = {}) => store.commit([{ key, value, ...more }]);
  await set(METHOD, "enabled");
  await world.pass(3);
  return Object.assign(world, { store, set, storage: world.storages.get("config") });
}

/** A disable is committed, and storage then refuses writes until the platform has given up on the alarm. */
async function loseTheAlarm() {
  const world = await start();
  const warm = world.newInstance();
  await replica(warm, METHOD);
  await world.set(METHOD, "disabled");
  world.storage.refusesWrites = true;
  await world.pass(180);
  expect([world.storage.ringsAt, world.kv.valueOf(METHOD)]).toEqual([undefined, "enabled"]);
  return Object.assign(world, { warm });
}

it.each([
  ["a later change", ({ set }) => set("config/method/2", "v")],
  ["a read", ({ store }) => store.get("config/head/head")],
  ["a listing", ({ store }) => store.list("config/method/", { limit: 1 })],
  ["a new instance's login", ({ newInstance }) => replica(newInstance(), METHOD)],
  [
    "a read after a restart that finds no alarm",
    ({ store, storage, restartObjects }) => {
      storage.alarmAt = undefined;
      restartObjects();
      return store.get(METHOD);
    },
  ],
])("after the platform gave up on the alarm, %s gets it going again", async (_name, prompt) => {
  const world = await loseTheAlarm();
  world.storage.refusesWrites = false;
  await prompt(world);
  await world.pass(0);
  expect(world.kv.valueOf(METHOD)).toBe("disabled");
});

it("stops the method within 10 minutes while storage still refuses, and recovers with no admin", async () => {
  const { storage, warm, pass, kv, eventsLogged } = await loseTheAlarm();
  await pass(420);
  expect(await replica(warm, METHOD)).toBe("disabled");
  expect(eventsLogged("store_alarm_failed")).not.toEqual([]);

  storage.refusesWrites = false;
  await pass(5);
  await replica(warm, METHOD);
  await pass(0);
  expect(kv.valueOf(METHOD)).toBe("disabled");
});

it("publishes the next change after setAlarm has failed once", async () => {
  const { storage, set, pass, kv } = await start();
  vi.spyOn(storage, "setAlarm").mockRejectedValueOnce(new Error("Refused."));
  await expect(set(METHOD, "disabled")).rejects.toThrow(Outage);
  await set("config/method/2", "v");
  await pass(0);
  expect([kv.valueOf(METHOD), kv.valueOf("config/method/2")]).toEqual(["disabled", "v"]);
});

it("tries every 30 s, for as long as it takes, while only the alarm can be set", async () => {
  const { storage, set, pass, kv, eventsLogged } = await start();
  await set(METHOD, "disabled");
  storage.refusesWrites = true;
  storage.setAlarm = async (time) => Object.assign(storage, { alarmAt: time, ringsAt: time });
  await pass(3599);
  storage.refusesWrites = false;
  await pass(1);
  expect([eventsLogged("store_alarm_failed").length, kv.valueOf(METHOD)]).toEqual([120, "disabled"]);
});

it("sweeps again after the platform gave up on the alarm of an object that logins write to", async () => {
  const { set, store, pass, now, storages } = await start();
  await set("login/sweep/old", "v", { expiresAt: Math.floor(now() / 1000) + 1 });
  const storage = [...storages.values()].at(-1);
  storage.refusesWrites = true;
  await pass(300);
  storage.refusesWrites = false;
  await store.get("login/sweep/other");
  await pass(0);
  expect(storage.sql.exec("SELECT name FROM entries").toArray()).toEqual([]);
});

it("can be read after an upgrade from 0.1.0 while storage refuses writes, and catches up later", async () => {
  const { set, kv, storage, storages, restartObjects, newInstance, pass } = await start();
  await set("login/used/hash/credential", "used");
  await set(METHOD, "disabled");
  for (const table of ["publisher", "lately_published"]) storage.sql.exec(`DROP TABLE ${table}`);
  for (const each of storages.values()) {
    each.sql.exec("DROP TABLE IF EXISTS allowances");
    each.refusesWrites = true;
  }
  kv.held.delete("kv/filled-at");
  restartObjects();

  const store = newInstance();
  await pass(180);
  expect(await replica(store, METHOD)).toBe("disabled");
  expect(await store.list("config/method/", { limit: 9 })).toHaveLength(1);
  expect((await store.get("login/used/hash/credential")).value).toBe("used");
  await expect(set(METHOD, "enabled")).rejects.toThrow(Outage);

  storage.refusesWrites = false;
  await set("config/method/2", "v");
  await pass(300);
  expect([kv.valueOf(METHOD), kv.held.has("kv/filled-at")]).toEqual(["disabled", true]);
});

it("retries only a few of 300 keys at a time while KV takes no writes, and publishes them all afterwards", async () => {
  const { set, kv, storage, pass, restartObjects } = await start();
  const keys = Array.from({ length: 300 }, (_, n) => `config/client-id/${n}`);
  kv.fault = failing("put");
  for (const key of keys) {
    await set(key, "v");
    await pass(1);
  }
  storage.writes = 0;
  for (let minute = 0; minute < 60; minute++) {
    restartObjects();
    await pass(60);
  }
  expect(storage.writes).toBeLessThan(1200);

  kv.fault = undefined;
  await pass(30);
  expect(keys.map(kv.valueOf)).toEqual(keys.map(() => "v"));
});
