import { afterAll, beforeAll, beforeEach, expect, it, vi } from "vitest";
import { startOidcIssuer } from "../../../../cli/demo/stand-ins/oidc.ts";
import { methodKey } from "../../../../shared/model/configuration.ts";
import { createKv, failing } from "../../../support/kv.ts";
import { startWorker, untilReadsKv } from "../../../support/worker.ts";
import { methodFor, oidc } from "../../../support/workloads.ts";

// Two isolates over one store, whose KV the test controls.

const kv = createKv();
const world = {};
const eventually = (check) => vi.waitFor(check, { timeout: 30_000, interval: 200 });
const verdictAt = async (client, method) => client.verdict(method, await oidc.credential(world));

beforeAll(async () => {
  const worker = await startWorker({ instances: 2, kv });
  const { client, issuer, instances } = worker;
  Object.assign(world, { worker, client, issuer, other: instances[1].client, oidc: await startOidcIssuer() });
  await Promise.all(instances.map((instance) => untilReadsKv(instance.client, kv)));
});
beforeEach(() => {
  Object.assign(kv, { lags: false, fault: undefined });
});
afterAll(async () => {
  await world.worker.stop();
  await world.oidc.stop();
});

it.each([
  ["has cached its absence", { lags: true }],
  ["takes no writes", { fault: failing("put") }],
  ["is down", { fault: failing("get", "put") }],
])("a method just created logs in on another instance while KV %s", async (_name, trouble) => {
  const id = (await methodFor(world, oidc)).id + 1;
  await kv.get(methodKey(id));
  Object.assign(kv, trouble);
  const method = await methodFor(world, oidc, {}, { id });
  expect(await verdictAt(world.other, method)).toBe("200");
  const byClientId = await world.other.login({
    client_id: method.client_id,
    ...(await oidc.credential(world)),
  });
  expect(byClientId.status).toBe(200);
});

it("a disabled method stops at once where it was disabled, and elsewhere when KV catches up", async () => {
  const method = await methodFor(world, oidc);
  await eventually(() => expect(kv.held.has(methodKey(method.id))).toBe(true));
  await kv.get(methodKey(method.id));
  kv.lags = true;
  await world.client.admin("PATCH", `/methods/${method.id}`, { disabled: true });
  expect(await verdictAt(world.client, method)).toMatch(/^401/);
  expect(await verdictAt(world.other, method)).toBe("200");
  expect((await world.other.admin("GET", `/methods/${method.id}`)).body.disabled).toBe(true);

  kv.lags = false;
  await eventually(async () => expect(await verdictAt(world.other, method)).toMatch(/^401/));
});

it("unknown ids are refused, and leave nothing in KV", async () => {
  const credential = await oidc.credential(world);
  const ids = Array.from({ length: 100 }, (_, n) => 900_000 + n);
  const replies = await Promise.all(ids.map((method_id) => world.other.login({ method_id, ...credential })));
  expect(new Set(replies.map(({ status }) => status))).toEqual(new Set([401]));
  expect(kv.writes().filter((key) => ids.map(methodKey).includes(key))).toEqual([]);
});

it("50 concurrent creates give 50 ids, and two edits with one If-Match one winner", async () => {
  const clients = [world.client, world.other];
  const made = await Promise.all(Array.from({ length: 50 }, (_, n) => clients[n % 2].createConnection()));
  expect(new Set(made.map(({ id }) => id)).size).toBe(50);

  const path = `/app-connections/${made[0].id}`;
  const ifMatch = { "if-match": (await world.client.admin("GET", path)).headers.get("etag") };
  const edits = clients.map((client, n) => client.admin("PATCH", path, { description: `by ${n}` }, ifMatch));
  expect((await Promise.all(edits)).map(({ status }) => status).sort()).toEqual([200, 412]);
});

it("one of 30 parallel uses of a single-use credential succeeds", async () => {
  const method = await methodFor(world, oidc, { single_use: true });
  const body = { method_id: method.id, ...(await oidc.credential(world)) };
  const replies = await Promise.all(
    Array.from({ length: 30 }, (_, n) => (n % 2 ? world.client : world.other).login(body)),
  );
  expect(replies.map(({ status }) => status).sort()).toEqual([200, ...Array(29).fill(401)]);
});

it("everything that the Workers printed is one JSON object a line", () => {
  const { lines, logs } = world.worker.workerd;
  expect(lines.filter((line) => !/^\{"event":.*\}$/.test(line))).toEqual([]);
  expect(logs().map(({ event }) => event)).toEqual(expect.arrayContaining(["login", "audit"]));
});
