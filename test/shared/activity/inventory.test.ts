import { describe, expect, it, vi } from "vitest";
import { countByDay, withWorkloads } from "../../../shared/activity/roster.ts";
import { CheckTrail } from "../../../shared/policy/checks.ts";
import { splitKey } from "../../../shared/store/store.ts";
import { Outage } from "../../../shared/util/errors.ts";
import { dumpStore } from "../../support/raw-store.ts";
import { startSeenWorld, subjectsIn } from "../../support/seen-world.ts";
import { oidc } from "../../support/workloads.ts";

const numbered = (count: number, start = "job:") =>
  Array.from({ length: count }, (_, n) => start + String(n).padStart(4, "0"));

/** As the end of that many logins would, without their signatures. */
function see({ recorder, now }, method, subjects: string[]) {
  return Promise.all(
    subjects.map((subject) => {
      const proof = { workload: { type: "oidc_generic", issuer: "a", subject }, claims: { sub: subject } };
      const trail = Object.assign(new CheckTrail(), { verified: true, proof });
      const context = { timeMs: now(), asked: {}, namesConnection: false, bindings: [] };
      return recorder.record("request", { outcome: "allowed", reason: null }, { method, trail, context });
    }),
  );
}

/** A login waits for its writes for a second at most, and so many can take longer. */
async function seeAll(services, method, subjects: string[]) {
  for (let at = 0; at < subjects.length; at += 40) await see(services, method, subjects.slice(at, at + 40));
}

async function everyPage({ read }, query: string) {
  const items = [];
  for (let cursor = ""; cursor !== null; ) {
    const page = await read(`/workloads?${query}&cursor=${cursor}`);
    items.push(...page.items);
    cursor = page.next_cursor;
  }
  return items;
}

it("writes a first sighting at once, and later ones every ten minutes, with the claims as last seen", async () => {
  const { wide, login, read, clock, commits } = await startSeenWorld();
  const method = await wide();
  const first_seen_at = new Date(clock.now()).toISOString();
  for (let minute = 0; minute < 25; minute++) {
    await login(method, "job:a", { minute });
    const [item] = (await read("/workloads")).items;
    expect(item).toMatchObject({
      method_id: method.id,
      subject: "job:a",
      workload: { type: "oidc_generic" },
      first_seen_at,
    });
    const written = minute - (minute % 10);
    expect([item.claims.minute, Date.parse(item.last_seen_at) - Date.parse(first_seen_at)]).toEqual([
      written,
      written * 60_000,
    ]);
    clock.advance({ minutes: 1 });
  }
  expect(commits.filter(([{ key }]) => key.startsWith("login/workloads/"))).toHaveLength(3);
});

it("makes no call to the store for a warm login, blocks or none", async () => {
  const { wide, login, store, client } = await startSeenWorld();
  const [method, other] = [await wide(), await wide()];
  await client.admin("POST", "/blocks", { method_id: other.id, subject: "job:b" });
  for (const each of [method, other]) await login(each, "job:a");
  const spies = ["get", "list", "commit"].map((name) => vi.spyOn(store, name));
  for (const each of [method, other, method]) expect((await login(each, "job:a")).status).toBe(200);
  expect(spies.map(({ mock }) => mock.calls.length)).toEqual([0, 0, 0]);
});

it.each([
  ["fails", () => Promise.reject(new Outage("store_unavailable", "Down."))],
  ["never answers", () => new Promise(() => undefined)],
])("fails no login when the store %s for the inventory", async (how, fault) => {
  const { wide, login, store, clock, read } = await startSeenWorld();
  const method = await wide();
  const get = store.get.bind(store);
  const spy = vi
    .spyOn(store, "get")
    .mockImplementation((key) => (/workloads\/\d+\/|retention/.test(key) ? fault() : get(key)));
  expect([(await login(method, "job:a")).status, (await login(method, "job:a")).status]).toEqual([200, 200]);
  spy.mockRestore();
  if (how !== "fails") return;
  clock.advance({ minutes: 1 });
  await login(method, "job:a");
  expect(subjectsIn((await read("/workloads")).items)).toEqual(["job:a"]);
});

it("keeps 4 KiB of claims, each whole, and nothing like a credential", async () => {
  const world = await startSeenWorld();
  const method = await world.wide();
  const inner = await oidc.token(world);
  const claims = {
    groups: numbered(400),
    note: "é".repeat(1500),
    id: "9".repeat(30),
    upstream: `Bearer ${inner}`,
    sources: { a: { access_token: "opaque-value" } },
    secret_key: "opaque-value",
    refresh_tokens: ["opaque-value"],
    token: { value: "opaque-value" },
    "kubernetes.io": { secret: { name: "kept" } },
  };
  await world.login(method, "job:a", claims);
  await world.login(method, "other", claims, { scope: inner });
  await world.login(method, `job:${inner}`);
  const { items, incomplete } = await world.read("/workloads");
  expect([subjectsIn(items), incomplete]).toEqual([["job:a"], true]);
  expect(items[0].omitted_claims.sort()).toEqual([
    "groups",
    "refresh_tokens",
    "secret_key",
    "sources",
    "token",
    "upstream",
  ]);
  expect(items[0].claims).toMatchObject({
    note: claims.note,
    id: claims.id,
    "kubernetes.io": claims["kubernetes.io"],
  });
  expect(Buffer.byteLength(JSON.stringify(items[0].claims))).toBeLessThanOrEqual(4096);

  const stored = JSON.stringify(await dumpStore(world));
  const signatures = [inner, ...world.client.transcript.logins.map((body) => body.oidc_token)].map(
    (token) => token.split(".")[2],
  );
  for (const secret of [...signatures, "opaque-value"]) expect(stored).not.toContain(secret);
});

describe("workload_retention_days", () => {
  it("is 30, and a workload goes that long after its last login", async () => {
    const { wide, login, read, clock, store } = await startSeenWorld();
    const method = await wide();
    expect((await read("/settings")).workload_retention_days).toBe(30);
    await login(method, "job:a");
    clock.advance({ hours: 29 * 24 });
    await login(method, "job:b");
    expect(subjectsIn((await read("/workloads")).items)).toEqual(["job:a", "job:b"]);
    clock.advance({ hours: 25 });
    expect(subjectsIn((await read("/workloads")).items)).toEqual(["job:b"]);
    clock.advance({ hours: 31 * 24 });
    expect(await store.list(`login/workloads/${method.id}/`, { limit: 10 })).toEqual([]);
  });

  it("hides older ones at once when it is lowered, and at 0 keeps nothing, not even with a refusal", async () => {
    const world = await startSeenWorld();
    const { wide, login, read, clock, client, commits, preview } = world;
    const set = (days) => client.admin("PATCH", "/settings", { workload_retention_days: days });
    const method = await wide();
    await login(method, "job:old");
    clock.advance({ hours: 49 });
    await login(method, "job:new");
    await set(2);
    expect(subjectsIn((await read("/workloads")).items)).toEqual(["job:new"]);

    await set(0);
    commits.length = 0;
    await login(method, "job:unseen", { mark: "private" });
    await login(method, "refused", { mark: "private" });
    expect(JSON.stringify(commits)).not.toContain("private");
    for (const reply of [await read("/workloads"), await preview(method, { disabled: true })])
      expect(reply).toMatchObject({
        incomplete: true,
        retention_days: 0,
        warnings: [expect.stringContaining("is off")],
      });

    await set(null);
    expect((await read("/settings")).workload_retention_days).toBe(0);
    await set(30);
    const unseen = await wide();
    await set(0);
    await login(unseen, "job:a");
    await set(30);
    expect(await preview(unseen, {})).toMatchObject({
      incomplete: true,
      warnings: [expect.stringContaining("is not in the inventory")],
    });
    await login(method, "job:unseen");
    expect(subjectsIn((await read("/workloads?q=unseen")).items)).toEqual(["job:unseen"]);
    for (const days of [-1, 366, 1.5, "a week"]) expect((await set(days)).status).toBe(400);
  });
});

it("holds 1,000 for a method, says so, and then makes room only from those that have been away", async () => {
  const world = await startSeenWorld();
  const { wide, read, services, clock, commits, store, preview } = world;
  const [method, other] = [await wide(), await wide()];
  await seeAll(services, method, numbered(1000));
  expect((await read("/workloads")).incomplete).toBe(false);
  commits.length = 0;
  clock.advance({ seconds: 30 });
  await seeAll(services, method, numbered(500, "job:flood"));
  expect(commits.flat().filter(({ key }) => key.startsWith("login/workloads/"))).toHaveLength(1);
  await see(services, other, ["job:a"]);
  expect((await read(`/workloads?method_id=${other.id}`)).incomplete).toBe(false);
  for (const reply of [
    await read(`/workloads?method_id=${method.id}`),
    await read("/workloads?q=none"),
    await preview(method, {}),
  ])
    expect(reply).toMatchObject({ incomplete: true, warnings: [expect.stringContaining("left out")] });

  clock.advance({ hours: 49 });
  await seeAll(services, method, numbered(999));
  await see(services, method, ["job:newcomer", "job:second"]);
  expect(subjectsIn(await everyPage(world, `method_id=${method.id}&limit=400`))).toEqual([
    ...numbered(999),
    "job:newcomer",
  ]);
  expect(await store.list(`login/workloads/${method.id}/seen-`, { limit: 2000 })).toHaveLength(1000);
});

it("loses no first sighting when many instances race for one method", async () => {
  const world = await startSeenWorld();
  const method = await world.wide();
  const subjects = numbered(24);
  await Promise.all(
    subjects.map((subject) => see(world.startInstance().services, method, [subject, "job:shared"])),
  );
  await vi.waitFor(async () =>
    expect(subjectsIn((await world.read("/workloads")).items)).toEqual([...subjects, "job:shared"]),
  );
  // Those that lost every race for the roster are counted when they are next seen.
  await see(world.services, method, [...subjects, "job:shared"]);
  expect((await world.read(`/methods/${method.id}`)).workload_count).toBe(25);
});

it("lists by method and subject, in pages, with each filter, and without deleted methods", async () => {
  const world = await startSeenWorld();
  const { wide, services, clock, read, client } = world;
  const methods = [];
  for (let n = 0; n < 14; n++) methods.push(await wide());
  const long = ["a", "b"].map((end) => `job:${"é".repeat(1000)}${end}`);
  for (const method of methods) await see(services, method, ["job:b", "job:a", `job:Only-${method.id}.`]);
  await see(services, methods[0], long);
  clock.advance({ hours: 1 });
  const since = new Date(clock.now()).toISOString();
  await see(services, methods[12], ["job:a"]);
  await client.admin("DELETE", `/methods/${methods.pop().id}`);

  const names = (items) => items.map(({ method_id, subject }) => `${method_id} ${subject}`);
  const all = names((await read("/workloads")).items);
  expect(all.filter((name) => name.length < 100)).toEqual(
    methods.flatMap(({ id }) => [`job:Only-${id}.`, "job:a", "job:b"].map((subject) => `${id} ${subject}`)),
  );
  expect(all).toHaveLength(41);
  for (const limit of [1, 4]) expect(names(await everyPage(world, `limit=${limit}`))).toEqual(all);
  expect(names((await read("/workloads?q=only-12.")).items)).toEqual(["12 job:Only-12."]);
  expect(names((await read(`/workloads?seen_since=${since}`)).items)).toEqual(["13 job:a"]);
  expect(names((await read("/workloads?method_id=2&q=:B")).items)).toEqual(["2 job:b"]);
  for (const query of ["seen_since=yesterday", "cursor=x", "method=1"])
    expect((await client.admin("GET", `/workloads?${query}`)).status).toBe(400);
});

it("spreads refusals and workloads over partitions, and never puts the two in one", async () => {
  const world = await startSeenWorld();
  for (let id = 100; id <= 1100; id += 100) {
    const method = await world.wide({}, { id });
    await world.login(method, "job:a");
    await world.login(method, "other");
  }
  const folders = (kind: string) =>
    new Set(
      world.commits
        .flat()
        .filter(({ key }) => key.startsWith(`login/${kind}`))
        .map(({ key }) => splitKey(key).folder),
    );
  expect([
    folders("refusals").size,
    folders("workloads").size,
    new Set([...folders("refusals"), ...folders("workloads")]).size,
  ]).toEqual([11, 11, 22]);
});

it("remembers on which of the last 30 days a workload was seen", () => {
  let roster = { entries: [] };
  const seenOn = [100, 101, 101, 105, 129, 128, 131];
  for (const day of seenOn) roster = withWorkloads(roster, [{ subject: "a" }], day).roster;
  const counts = Array(40).fill(0);
  countByDay(roster, 132, counts);
  expect(counts.flatMap((count, age) => (count === 1 ? 132 - age : []))).toEqual([131, 129, 105]);
  expect(withWorkloads(roster, [{ subject: "a" }], 163).roster.entries).toEqual([
    { subject: "a", day: 163, days: 1 },
  ]);
});
