import { describe, expect, it } from "vitest";
import { MARK_KEY } from "../../../../shared/store/kv/layout.ts";
import { createKv, failing } from "../../../support/kv.ts";
import { createKvWorld, replica } from "./world.ts";

const [EDITED, DELETED, KEPT] = [1, 2, 3].map((id) => `config/method/${id}`);
const WITHDRAWN = "config/signing-keys/withdrawn";
const KEYS = [EDITED, DELETED, KEPT, WITHDRAWN];
const BEFORE = ["enabled", "enabled", "enabled", undefined];
const AFTER = ["disabled", undefined, "enabled", "kid"];

const seenBy = (instance) => Promise.all(KEYS.map((key) => replica(instance, key)));
const heldIn = (kv) => KEYS.map(kv.valueOf);

async function start() {
  const world = createKvWorld();
  const store = world.newInstance();
  async function write(values) {
    await store.commit(KEYS.map((key, n) => ({ key, value: values[n] ?? null })));
    await world.pass(3);
  }
  await write(BEFORE);
  const warm = world.newInstance();
  await seenBy(warm);

  /** Whether an instance sees these values without calling an object. */
  async function isServedByKv(instance, values) {
    expect(await seenBy(instance)).toEqual(values);
    world.objectCalls.length = 0;
    for (const key of KEYS.filter((key, n) => values[n] || key === WITHDRAWN)) await replica(instance, key);
    return world.objectCalls.length === 0;
  }
  function bind(kv) {
    world.kv = kv;
    world.restartObjects();
  }
  return Object.assign(world, { write, warm, isServedByKv, bind });
}

// Each leaves KV saying what the object does not, and returns what the object says.
const MISHAPS = {
  async "an earlier namespace is bound again"(world) {
    const earlier = world.kv;
    world.bind(createKv(world.now));
    await world.write(AFTER);
    world.bind(earlier);
    return AFTER;
  },
  async "the namespace is put back to an earlier revision"({ kv, write, restartObjects }) {
    const held = new Map(kv.held);
    await write(AFTER);
    kv.held = held;
    restartObjects();
    return AFTER;
  },
  async "the object is restored to an earlier time"({ write, storages, restartObjects }) {
    await write(AFTER);
    const restore = storages.get("config").bookmark();
    await write(BEFORE);
    restore();
    restartObjects();
    return AFTER;
  },
  async "the object is emptied"({ storages, restartObjects }) {
    storages.clear();
    restartObjects();
    return KEYS.map(() => undefined);
  },
  async "fresh objects are bound over the namespace"(world) {
    world.configId = "second-object";
    return MISHAPS["the object is emptied"](world);
  },
};

describe.each(Object.entries(MISHAPS))("when %s", (_name, happen) => {
  it("a new instance sees the truth at once, and KV is repaired and used again", async () => {
    const world = await start();
    const truth = await happen(world);
    expect(heldIn(world.kv)).not.toEqual(truth);
    const instance = world.newInstance();
    for (let seconds = 0; seconds < 300; seconds += 5) {
      expect(await seenBy(instance)).toEqual(truth);
      await world.pass(5);
    }
    expect(heldIn(world.kv)).toEqual(truth);
    expect(await world.isServedByKv(instance, truth)).toBe(true);
    expect(world.eventsLogged("kv_repair_needed").at(-1).keys).toContain(EDITED);
  });

  it("an instance that runs on sees it within 10 minutes, even if KV cannot be repaired", async () => {
    const world = await start();
    const truth = await happen(world);
    world.kv.fault = failing("put", "delete", "list");
    await world.pass(600);
    expect(await seenBy(world.warm)).toEqual(truth);
    expect(world.eventsLogged("kv_not_trusted")).toHaveLength(1);
  });
});

it("repairs KV within five minutes with no request at all, and says what was wrong", async () => {
  const { kv, write, pass, logs, warm, restartObjects } = await start();
  const held = new Map(kv.held).set("another/program's", "key");
  await write(AFTER);
  await pass(300);
  kv.held = held;
  for (let seconds = 0; seconds < 300; seconds += 15) {
    restartObjects();
    await pass(15);
  }
  expect([...heldIn(kv), kv.held.has("another/program's")]).toEqual([...AFTER, true]);
  expect(logs).toMatchObject([
    {
      event: "kv_repair_needed",
      extra: 1,
      stale: 2,
      missing: 1,
      keys: [DELETED, EDITED, KEPT, WITHDRAWN],
      detail: expect.stringContaining("An earlier KV namespace"),
    },
  ]);
  expect(await seenBy(warm)).toEqual(AFTER);
});

it("takes the mark away until a repair has had time to show everywhere", async () => {
  const { kv, pass, eventsLogged } = await start();
  kv.held.set(EDITED, kv.held.get(EDITED).replace("enabled", "edited in the dashboard"));
  await pass(300);
  expect([kv.valueOf(EDITED), eventsLogged("kv_repair_needed").length]).toEqual(["enabled", 1]);
  await pass(110);
  expect(kv.held.has(MARK_KEY)).toBe(false);
  await pass(10);
  expect(kv.held.has(MARK_KEY)).toBe(true);
});

it("stops a one-type Worker that is left on an earlier namespace within 10 minutes", async () => {
  const world = await start();
  const earlier = world.kv;
  world.bind(createKv(world.now));
  await world.write(AFTER);
  expect(await seenBy(world.newInstance({ kv: earlier }))).toEqual(AFTER);
  expect(await seenBy(world.warm)).toEqual(BEFORE);
  await world.pass(600);
  expect(await seenBy(world.warm)).toEqual(AFTER);
  expect(world.eventsLogged("kv_not_trusted")[0].detail).toContain("has not renewed");
});

it("believes neither the mark nor a copy of another deployment that shares the namespace", async () => {
  const [ours, theirs] = [await start(), createKvWorld()];
  await ours.write(AFTER);
  Object.assign(theirs, { kv: ours.kv, configId: "their-object" });
  await ours.pass(2);
  const ourMark = ours.kv.held.get(MARK_KEY);
  await theirs.newInstance().commit([{ key: DELETED, value: "theirs" }]);
  await theirs.pass(0);
  ours.kv.held.set(MARK_KEY, ourMark);
  expect([ours.kv.valueOf(DELETED), await replica(ours.warm, DELETED)]).toEqual(["theirs", undefined]);
  expect(theirs.eventsLogged("kv_repair_needed")[0].detail).toContain("must not share");

  ours.kv.held.delete(WITHDRAWN);
  ours.kv.held.set(MARK_KEY, ourMark.replace("first-object", "their-object"));
  await ours.pass(30);
  expect(await replica(ours.warm, WITHDRAWN)).toBe("kid");
});

it("stops a disabled method within 10 minutes while KV takes no writes", async () => {
  const { kv, write, pass, warm } = await start();
  kv.fault = failing("put", "delete");
  await write(AFTER);
  await pass(597);
  expect([heldIn(kv), await seenBy(warm)]).toEqual([BEFORE, AFTER]);
});

it("adopts what version 0.1.0 left in KV and in the object, and serves all the while", async () => {
  const world = await start();
  const { kv, storages, restartObjects, pass, now } = world;
  for (const [key, text] of kv.held) {
    const { object, ...copy } = JSON.parse(text);
    kv.held.set(key, JSON.stringify(copy));
  }
  const storage = Object.assign(storages.get("config"), { alarmAt: undefined, ringsAt: undefined });
  for (const table of ["publisher", "lately_published"]) storage.sql.exec(`DROP TABLE ${table}`);
  storage.sql.exec("INSERT INTO outbox (key, due_at, is_refill) VALUES (?, ?, 1)", MARK_KEY, now());
  restartObjects();

  const instance = world.newInstance();
  for (let seconds = 0; seconds < 300; seconds += 5) {
    expect(await seenBy(instance)).toEqual(BEFORE);
    await pass(5);
  }
  expect(await world.isServedByKv(instance, BEFORE)).toBe(true);
  expect(world.eventsLogged("kv_repair_needed")).toMatchObject([
    { stale: 3, detail: expect.stringContaining("upgrade") },
  ]);
});

it("serves from an object that still runs version 0.1.0", async () => {
  const world = await start();
  world.kv.held.clear();
  world.fault = async (method, call) => {
    const result = await call();
    if (method === "fillKv") return undefined;
    return method === "existing" ? result.map(({ key }) => key) : result;
  };
  expect(await seenBy(world.newInstance())).toEqual(BEFORE);
});

it("compares every page of a listing", async () => {
  const { kv, pass } = await start();
  for (let n = 0; n < 1100; n++) kv.held.set(`config/client-id/${n}`, "{}");
  kv.held.set("config/method/4", "{}");
  await pass(300);
  expect([...kv.held.keys()].sort()).toEqual([EDITED, DELETED, KEPT]);
});

it("takes a listing that lags behind a change for no fault", async () => {
  const { kv, write, pass, logs, restartObjects } = await start();
  await pass(270);
  kv.lags = true;
  kv.catchUp();
  await kv.list({});
  await write(AFTER);
  restartObjects();
  kv.calls.length = 0;
  await pass(60);
  expect([kv.calls.filter(({ method }) => method === "list").length, logs]).toEqual([1, []]);
});

it("lists and writes KV 288 times a day, and a warm instance calls no object all day", async () => {
  const { kv, pass, warm, objectCalls, restartObjects, logs } = await start();
  objectCalls.length = 0;
  kv.calls.length = 0;
  for (let minute = 0; minute < 1440; minute++) {
    restartObjects();
    await pass(60);
    expect(await replica(warm, KEPT)).toBe("enabled");
  }
  const lists = kv.calls.filter(({ method }) => method === "list");
  expect([lists.length, kv.writes().length, objectCalls, logs]).toEqual([288, 288, [], []]);
});

it("lists at most every two minutes, however often new instances start an object that cannot mark KV", async () => {
  const { kv, pass, newInstance, restartObjects } = await start();
  kv.fault = failing("get", "put", "delete");
  kv.calls.length = 0;
  for (let seconds = 0; seconds < 3600; seconds += 10) {
    restartObjects();
    await replica(newInstance(), KEPT);
    await pass(10);
  }
  expect(kv.calls.filter(({ method }) => method === "list").length).toBeLessThanOrEqual(31);
});

it("lets a new instance go by a recent mark while the object is down, and no longer", async () => {
  const world = await start();
  world.fault = () => Promise.reject(new Error("Down."));
  world.storages.get("config").ringsAt = undefined;
  const instance = world.newInstance();
  expect(await replica(instance, KEPT)).toBe("enabled");
  await world.pass(600);
  await expect(replica(instance, KEPT)).rejects.toMatchObject({ reason: "store_unavailable" });
});
