import { createHash } from "node:crypto";
import { expect, it, vi } from "vitest";
import { auditKey } from "../../../../shared/admin/changes/audit-records.ts";
import { HEAD_KEY } from "../../../../shared/admin/changes/transaction.ts";
import { put, readValue } from "../../../../shared/store/record-io.ts";
import { Outage } from "../../../../shared/util/errors.ts";
import { startAdminWorld } from "../../../support/people.ts";

const trailOf = async ({ client }) => (await client.admin("GET", "/audit?limit=1000")).body.items.reverse();

/** As docs/administer/audit.md defines the hash, with none of the product's code. */
function expectChained(trail) {
  const sorted = (_name, value) =>
    value?.constructor === Object
      ? Object.fromEntries(
          Object.keys(value)
            .sort()
            .map((name) => [name, value[name]]),
        )
      : value;
  for (const [index, { hash, ...rest }] of trail.entries()) {
    expect([rest.id, rest.previous_hash]).toEqual([index + 1, trail[index - 1]?.hash ?? null]);
    expect(hash).toBe(createHash("sha256").update(JSON.stringify(rest, sorted)).digest("hex"));
  }
}

/** What an instance of an earlier release leaves. */
async function writeUnchained({ store }, count: number, more = {}) {
  const counters = { audit: 0, ...(await readValue(store, HEAD_KEY))?.counters };
  const entry = {
    time: "2026-01-01T00:00:00.000Z",
    actor: { kind: "bootstrap", id: null, name: "bootstrap" },
    action: "update",
  };
  const writes = Array.from({ length: count }, () =>
    put(auditKey(++counters.audit), { id: counters.audit, ...entry, ...more }),
  );
  await store.commit([...writes, put(HEAD_KEY, { counters })]);
}

it("links changes that come at once from two instances, and logs each with its hash", async () => {
  const world = await startAdminWorld();
  const clients = [world.client, world.startInstance().client];
  await Promise.all(
    [0, 1, 0, 1, 0, 1].map((which) => clients[which].createConnection({ description: "é\u2028😀" })),
  );
  const trail = await trailOf(world);
  expectChained(trail);
  const logged = world.entries.filter(({ event }) => event === "audit").sort((a, b) => a.id - b.id);
  expect(logged).toEqual(trail.map((entry) => ({ event: "audit", ...entry })));
  expect((await world.client.admin("GET", "/audit/head")).body).toEqual({
    id: 6,
    hash: trail[5].hash,
    entries: 6,
  });
});

it("starts from the entries that exist, and takes in those that an older instance adds", async () => {
  const world = await startAdminWorld();
  await writeUnchained(world, 95);
  await writeUnchained(world, 3, { after: { text: "a".repeat(300_000) } });
  await writeUnchained(world, 95);
  await world.client.createConnection();
  await writeUnchained(world, 2);
  await world.client.createConnection();
  const trail = await trailOf(world);
  expectChained(trail);
  expect(world.entries.findLast(({ event }) => event === "audit").hash).toBe(trail.at(-1).hash);
  expect(Math.max(...world.commits.map(({ length }) => length))).toBeLessThanOrEqual(100);
});

it("lets a change through while older entries cannot be linked, and links it afterwards", async () => {
  const world = await startAdminWorld();
  await world.client.admin("GET", "/whoami");
  await writeUnchained(world, 3);
  vi.spyOn(world.store, "commit").mockRejectedValueOnce(new Outage("store_unavailable", "Too slow."));
  await world.client.createConnection();
  const trail = await trailOf(world);
  expectChained(trail);
  expect(world.entries.at(-1)).toMatchObject({ event: "audit_chained", id: 4, hash: trail[3].hash });
});

it("records each page of a backup, which is no change to another backup", async () => {
  const world = await startAdminWorld();
  const take = async (query = "") => (await world.client.admin("GET", `/backup${query}`)).body.revision;
  const [first, second] = [await take(), await take("?cursor=0:a")];
  await world.client.createConnection();
  expect([second, (await take()) === first]).toEqual([first, false]);
  expect((await trailOf(world)).map(({ action }) => action)).toEqual([
    "backup",
    "backup",
    "create",
    "backup",
  ]);
});

it("still gives a backup when the store takes no writes, and logs who took it", async () => {
  const world = await startAdminWorld();
  await world.client.createConnection();
  vi.spyOn(world.store, "commit").mockRejectedValue(new Outage("store_unavailable", "The disk is full."));
  expect((await world.client.admin("GET", "/backup")).body.items).toHaveLength(1);
  expect(world.entries.at(-1)).toMatchObject({ event: "backup_not_recorded", actor: { kind: "bootstrap" } });
});
