import { afterAll, beforeAll, expect, it, vi } from "vitest";
import { objectNameFor } from "../../../../shared/store/kv/layout.ts";
import { createKv, failing } from "../../../support/kv.ts";
import { forThisTest } from "../../../support/lifetime.ts";
import { startWorkerd } from "../../../support/workerd.ts";
import { declareStoreContract } from "../contract.ts";

const PROBE = { entry: "test/shared/store/kv/probe-worker.ts" };

function storeAt(url: string) {
  const remote =
    (method: string) =>
    async (...args) => {
      const reply = await fetch(url, { method: "POST", body: JSON.stringify({ method, args }) });
      expect(reply.status).toBe(200);
      return (await reply.json()).result;
    };
  return { get: remote("get"), list: remote("list"), commit: remote("commit") };
}

const eventually = (check) => vi.waitFor(check, { timeout: 30_000, interval: 100 });

let workerd: Awaited<ReturnType<typeof startWorkerd>>;
let store: ReturnType<typeof storeAt>;

beforeAll(async () => {
  workerd = await startWorkerd([PROBE]);
  store = storeAt(workerd.urls[0]);
});
afterAll(() => workerd.stop());

declareStoreContract(() => store);

it("keeps a value above the row limit in smaller rows, and publishes it whole", async () => {
  const key = "config/method/large";
  // Three bytes each, so that characters lie across the parts.
  const value = `\ufeff${"€".repeat(734_004)}`;
  await store.commit([{ key, value }]);
  expect((await store.get(key)).value === value).toBe(true);
  const [{ largest }] = await workerd.queryObject(
    "config",
    "SELECT max(length(bytes)) AS largest FROM entries",
  );
  expect(largest).toBeLessThan(2_000_000);
  const kv = await workerd.kvNamespace();
  await eventually(async () => expect(JSON.parse(await kv.get(key))?.value === value).toBe(true));

  await store.commit([{ key, value: "" }]);
  expect((await store.get(key)).value).toBe("");
});

it("lists a page that is larger than one reply from an object can be", async () => {
  const keys = Array.from({ length: 18 }, (_, n) => `config/large-page/${10 + n}`);
  for (const key of keys) await store.commit([{ key, value: "v".repeat(2_200_000) }]);
  const page = await store.list("config/large-page/", { limit: 17 });
  expect(page.map(({ key, value }) => [key, value.length])).toEqual(
    keys.slice(0, 17).map((k) => [k, 2_200_000]),
  );
});

it("sweeps expired entries by alarm", async () => {
  await store.commit([
    { key: "login/sweep/old", value: "1", expiresAt: 1 },
    { key: "login/sweep/kept", value: "1" },
  ]);
  const name = await objectNameFor("login/sweep/");
  const query = "SELECT name FROM entries WHERE folder = 'login/sweep'";
  await eventually(async () => expect(await workerd.queryObject(name, query)).toEqual([{ name: "kept" }]));
});

it("publishes after a restart what KV refused before it, with no request to prompt it", async () => {
  const kv = createKv();
  kv.fault = failing("put");
  const own = await forThisTest(startWorkerd([PROBE], { kv }));
  for (const value of ["enabled", "disabled"]) {
    await storeAt(own.urls[0]).commit([{ key: "config/method/1", value }]);
  }
  await eventually(() => expect(own.logs()[0]).toMatchObject({ event: "kv_publish_failed" }));
  await own.restart();
  kv.fault = undefined;
  await eventually(() => expect(kv.valueOf("config/method/1")).toBe("disabled"));
});
