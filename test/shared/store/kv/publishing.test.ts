import { expect, it, vi } from "vitest";
import { MARK_KEY } from "../../../../shared/store/kv/layout.ts";
import { failing } from "../../../support/kv.ts";
import { createKvWorld } from "./world.ts";

const METHOD = "config/method/1";

const copiesIn = (kv) => [...kv.held.keys()].filter((key) => key !== MARK_KEY);

function start() {
  const world = createKvWorld();
  const store = world.newInstance();
  const set = (key: string, value: string | null, more = {}) => store.commit([{ key, value, ...more }]);
  return Object.assign(world, { store, set });
}

it("publishes what logins read, and nothing else", async () => {
  const { kv, set, pass } = start();
  const published = [
    METHOD,
    "config/app-connection/1",
    "config/client-id/c",
    "config/signing-keys/withdrawn",
    "config/cluster-issuer/1",
    "config/signing-keys/all",
    "login/signing-keys/published",
  ];
  const kept = ["admin/1", "audit/1", "approval/1", "head/head", "method-name/a", "methods-of/1/1"];
  for (const key of [...published, ...kept.map((name) => `config/${name}`), "login/used/h/credential"]) {
    await set(key, "v");
  }
  await pass(0);
  expect(kv.writes()).toEqual(published);
});

it("publishes nothing of a commit whose condition failed", async () => {
  const { kv, set, pass } = start();
  expect(await set(METHOD, "v", { expect: "stale" })).toBe(false);
  await pass(5);
  expect(kv.writes()).toEqual([]);
});

it("gets the last of many quick edits past the limit of one write a second, and never goes back", async () => {
  const { kv, set, pass } = start();
  const seen = [];
  for (let edit = 1; edit <= 20; edit++) {
    await set(METHOD, String(edit));
    await pass(edit % 5 === 0 ? 1 : 0);
    seen.push(Number(kv.valueOf(METHOD)));
  }
  await pass(3);
  expect(kv.valueOf(METHOD)).toBe("20");
  expect(seen).toEqual(seen.toSorted((a, b) => a - b));
});

it("retries through an hour's outage and a restart, and then sends the entries no more", async () => {
  const { kv, set, pass, restartObjects, logs } = start();
  await set("config/method/2", "doomed");
  await pass(2);
  kv.fault = failing("put", "delete");
  await set(METHOD, "v");
  await set("config/method/2", null);
  await pass(3600);
  expect(kv.writes().length).toBeLessThan(300);
  expect(logs[0]).toMatchObject({ event: "kv_publish_failed", key: METHOD, detail: "KV answered 500." });

  restartObjects();
  kv.fault = undefined;
  await pass(31);
  expect(copiesIn(kv)).toEqual([METHOD]);
  await pass(120);
  kv.calls.length = 0;
  await pass(600);
  expect(new Set(kv.writes())).toEqual(new Set([MARK_KEY]));
});

it("does not let a key that always fails hold up the others", async () => {
  const { kv, set, pass } = start();
  for (let n = 0; n < 10; n++) await set(`config/client-id/${n}${"x".repeat(512)}`, "v");
  await set(METHOD, "v");
  await pass(0);
  expect(copiesIn(kv)).toEqual([METHOD]);
});

it("publishes an edit that was made while the one before was on its way", async () => {
  const { kv, set, pass } = start();
  await set(METHOD, "enabled");
  kv.fault = async (method) => {
    if (method !== "put") return;
    kv.fault = undefined;
    await set(METHOD, "disabled");
  };
  await pass(2);
  expect(kv.valueOf(METHOD)).toBe("disabled");
});

it("repairs KV when a write from before a restart lands on top of a newer one", async () => {
  const { kv, set, pass, restartObjects } = start();
  await set(METHOD, "enabled");
  // The object's process is gone, so it never learns how this write ended.
  kv.put = vi.fn(kv.put).mockImplementationOnce(() => new Promise(() => {}));
  vi.useFakeTimers();
  pass(0);
  await vi.advanceTimersByTimeAsync(0);
  vi.useRealTimers();
  const [[, lateCopy]] = kv.put.mock.calls;

  restartObjects();
  await set(METHOD, "disabled");
  await pass(10);
  expect(kv.valueOf(METHOD)).toBe("disabled");
  kv.held.set(METHOD, lateCopy);
  await pass(60);
  expect(kv.valueOf(METHOD)).toBe("disabled");
});

it.each([5, 10 ** 9])(
  "publishes an entry that expires in %i s, though KV refuses that expiry",
  async (life) => {
    const { kv, set, pass, now } = start();
    await set("config/signing-keys/expiring", "v", { expiresAt: Math.floor(now() / 1000) + life });
    await pass(0);
    expect(kv.valueOf("config/signing-keys/expiring")).toBe("v");
  },
);

it("sweeps expired entries by alarm, and only those", async () => {
  const { set, pass, now, storages, store, restartObjects } = start();
  const inSeconds = (seconds: number) => ({ expiresAt: Math.floor(now() / 1000) + seconds });
  await set("login/sweep/later", "v", inSeconds(600));
  await set("login/sweep/kept", "v");
  for (let n = 0; n < 2500; n++) await set(`login/sweep/soon-${n}`, "v", inSeconds(30));
  const [storage] = storages.values();
  const rows = () => storage.sql.exec("SELECT name FROM entries ORDER BY name").toArray();

  restartObjects();
  await pass(91);
  expect(rows()).toEqual([{ name: "kept" }, { name: "later" }]);
  await pass(600);
  expect(rows()).toEqual([{ name: "kept" }]);
  expect(storage.alarmAt).toBeUndefined();
  expect(await store.get("login/sweep/kept")).toBeDefined();
});
