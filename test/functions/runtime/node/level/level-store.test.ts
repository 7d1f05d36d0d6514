import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, expect, it } from "vitest";
import { LevelStore } from "../../../../../functions/runtime/node/level-store.ts";
import { read } from "../../../../../shared/store/record-io.ts";
import { declareStoreContract } from "../../../../shared/store/contract.ts";

let directory: string;
let store: LevelStore;

beforeAll(async () => {
  directory = await mkdtemp(join(tmpdir(), "tokenferry-level-"));
  store = await LevelStore.open(join(directory, "store"));
});

afterAll(async () => {
  await store.close();
  await rm(directory, { recursive: true });
});

declareStoreContract(() => store);

it("sweeps expired entries away, and only those", async () => {
  await store.sweep();
  const old = Array.from({ length: 600 }, (_, n) => ({
    key: `login/sweep/old-${n}`,
    value: "1",
    expiresAt: 1,
  }));
  await Promise.all([...old, { key: "login/sweep/kept", value: "1" }].map((write) => store.commit([write])));
  expect([await store.sweep(), await store.sweep()]).toEqual([600, 0]);
  expect(await store.get("login/sweep/kept")).toBeDefined();
});

it("does not read a record of a newer format as if it were understood", async () => {
  await store.commit([{ key: "config/future/a", value: '{"format":2,"record":{}}' }]);
  await expect(read(store, "config/future/a")).rejects.toThrow("newer version");
});
