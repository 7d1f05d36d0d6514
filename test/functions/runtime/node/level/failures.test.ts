import { mkdirSync, rmdirSync, truncateSync } from "node:fs";
import { join } from "node:path";
import { ClassicLevel } from "classic-level";
import { afterEach, expect, it, onTestFinished, vi } from "vitest";
import { inspectStore } from "../../../../../functions/runtime/node/level/inspect.ts";
import { LevelStore } from "../../../../../functions/runtime/node/level-store.ts";
import { runCli } from "../../../../support/cli.ts";
import { newDir, storeFile, withServer } from "../data-dir/world.ts";

// The failures here are stand-ins, which can come at an exact moment. test/functions/runtime/node/level/full-disk.full.test.ts has real ones.

afterEach(() => vi.restoreAllMocks());

const { batch, _open: open } = ClassicLevel.prototype;
const UNAVAILABLE = { reason: "store_unavailable" };
const put = (name: string, more = {}) => [{ key: `login/t/${name}`, value: name, ...more }];

function failNextBatch({ lands = false } = {}) {
  return vi.spyOn(ClassicLevel.prototype, "batch").mockImplementationOnce(async function (...args) {
    if (lands) await batch.apply(this, args);
    await new Promise(setImmediate);
    throw new Error("IO error: No space left on device");
  });
}

async function openStore() {
  const dataDir = newDir();
  const directory = join(dataDir, "store");
  const events = [];
  const store = await LevelStore.open(directory, Date.now, ({ event }) => events.push(event));
  onTestFinished(() => store.close());
  /** A folder in its place makes the trial write fail. Returns what undoes that. */
  function leaveNoRoom() {
    mkdirSync(join(directory, "room.tmp"));
    return () => rmdirSync(join(directory, "room.tmp"));
  }
  return { dataDir, directory, store, events, leaveNoRoom };
}

it("writes nothing behind a failed batch, reads on while there is no room, and resumes when there is", async () => {
  const { directory, store, events, leaveNoRoom } = await openStore();
  await store.commit(put("before"));
  const makeRoom = leaveNoRoom();
  const batches = failNextBatch();
  const failing = store.commit(put("failing"));
  while (batches.mock.calls.length === 0) await Promise.resolve();
  const outcomes = await Promise.allSettled([failing, store.commit(put("beside"))]);
  expect(outcomes).toMatchObject([{ reason: UNAVAILABLE }, { reason: UNAVAILABLE }]);
  await expect(store.commit(put("later"))).rejects.toMatchObject(UNAVAILABLE);
  expect(batches).toHaveBeenCalledOnce();
  expect((await store.get("login/t/before")).value).toBe("before");

  makeRoom();
  expect(await store.commit(put("resumed"))).toBe(true);
  expect((await store.list("login/t/", { limit: 9 })).map(({ value }) => value)).toEqual([
    "before",
    "resumed",
  ]);
  expect(events).toEqual(["store_unwritable", "store_writable"]);
  await store.close();
  expect(await inspectStore(directory)).toEqual({ files: "written" });
});

it("stops writing after the sweeper's batch fails too", async () => {
  const { store, leaveNoRoom } = await openStore();
  await store.commit(put("old", { expiresAt: 1 }));
  leaveNoRoom();
  failNextBatch();
  await expect(store.sweep()).rejects.toMatchObject(UNAVAILABLE);
  await expect(store.commit(put("later"))).rejects.toMatchObject(UNAVAILABLE);
});

it("goes on soundly when a batch that failed has landed after all", async () => {
  const { directory, store } = await openStore();
  failNextBatch({ lands: true });
  await expect(store.commit(put("a"))).rejects.toMatchObject(UNAVAILABLE);
  expect(await store.commit(put("a", { expect: null }))).toBe(false);
  expect(await store.commit(put("b"))).toBe(true);
  await store.close();
  expect(await inspectStore(directory)).toEqual({ files: "written" });
});

it("answers every read that comes during a reopening", async () => {
  const { store } = await openStore();
  await store.commit(put("a"));
  failNextBatch();
  await store.commit(put("b")).catch(() => undefined);
  let isDone = false;
  async function keepReading() {
    while (!isDone)
      expect(await store.list("login/t/", { limit: 1 })).toEqual([await store.get("login/t/a")]);
  }
  const resumed = store.commit(put("c")).finally(() => {
    isDone = true;
  });
  await Promise.all([resumed, keepReading(), keepReading(), keepReading()]);
});

it("tries again when the reopening itself fails", async () => {
  const { store } = await openStore();
  await store.commit(put("a"));
  failNextBatch();
  await store.commit(put("b")).catch(() => undefined);
  vi.spyOn(ClassicLevel.prototype, "_open").mockRejectedValueOnce(
    new Error("IO error: No space left on device"),
  );
  await expect(store.commit(put("c"))).rejects.toMatchObject(UNAVAILABLE);
  await vi.waitFor(async () => expect((await store.get("login/t/a")).value).toBe("a"), { timeout: 20_000 });
  expect(await store.commit(put("c"))).toBe(true);
});

it("does not reopen on files that have lost an acknowledged write", async () => {
  const { dataDir, store } = await openStore();
  await store.commit(put("a"));
  failNextBatch();
  await store.commit(put("b")).catch(() => undefined);
  truncateSync(storeFile(dataDir, /\.log$/));
  await expect(store.commit(put("c"))).rejects.toMatchObject(UNAVAILABLE);
  await expect(store.get("login/t/a")).rejects.toMatchObject(UNAVAILABLE);
});

it("lets no second process in while the database is closed for a reopening", async () => {
  const dataDir = newDir();
  await withServer(dataDir, async ({ client }) => {
    // The bootstrap token's first use is a write too.
    await client.admin("GET", "/whoami");
    failNextBatch();
    expect((await client.admin("POST", "/app-connections", { name: "a" })).status).toBe(503);
    let second: Awaited<ReturnType<typeof runCli>>;
    vi.spyOn(ClassicLevel.prototype, "_open").mockImplementation(async function (...args) {
      second ??= await runCli(["serve", "--port", "0", "--data-dir", dataDir]);
      return open.apply(this, args);
    });
    await client.admin("POST", "/app-connections", { name: "b" });
    await vi.waitFor(() => expect(second.stderr).toContain("Another process is using"), { timeout: 30_000 });
    await client.createConnection();
  });
});
