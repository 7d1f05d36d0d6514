import { expect, it, vi } from "vitest";
import { signedIn } from "../../../support/console.ts";
import { namedAdmin } from "../../../support/oauth.ts";
import { approveAs, startAdminWorld } from "../../../support/people.ts";

const config = { expected_issuer: "https://ci.example", subject: "job:a" };
const connection = (name: string, more = {}) => ({
  action: "create",
  resource: "app_connection",
  body: { name, ...more },
});
const method = (name: string, on = "ledger", more = {}) => ({
  action: "create",
  resource: "method",
  body: { name, type: "oidc_generic", config, ...more },
  app_connections: [on],
});
const many = (count: number) => [
  connection("ledger"),
  ...Array.from({ length: count }, (_, n) => method(`m${n}`)),
];

async function start(prepare = async (_client) => undefined) {
  const world = await startAdminWorld();
  const [lead, peer, third] = [await namedAdmin(world), await namedAdmin(world), await namedAdmin(world)];
  const prepared = await prepare(world.client);
  await lead.admin("PATCH", "/settings", { dual_control: true });
  const read = async (path: string) => (await lead.admin("GET", path)).body;
  const names = async (path: string) => (await read(`${path}?limit=1000`)).items.map(({ name }) => name);
  const ask = (changes) => lead.admin("POST", "/batches", { changes });
  return { ...world, lead, peer, third, prepared, read, names, ask };
}

it("makes a connection, its methods, a move and the deletion that this allows in one commit, as shown", async () => {
  const world = await start((client) => client.createMethod("oidc_generic", config, { name: "old" }));
  const { id, app_connection_id } = world.prepared;
  const changes = [
    connection("ledger", { scopes: ["read"] }),
    method("ci", "Ledger", { scopes: ["read"] }),
    { action: "update", resource: "method", id, version: 1, app_connections: ["ledger"] },
    { action: "delete", resource: "app_connection", id: app_connection_id },
  ];
  const held = await world.ask(changes);
  expect(held.body).toMatchObject({ action: "rbac_change", change_count: 4, changes_made: 0 });
  expect((await world.read(`/approvals/${held.body.id}`)).warnings).toEqual([]);
  expect([(await world.ask(changes)).body.id, await world.names("/methods")]).toEqual([
    held.body.id,
    ["old"],
  ]);
  expect((await approveAs(world.lead, held)).status).toBe(403);

  const commits = world.commits.length;
  expect((await approveAs(world.peer, held)).body).toMatchObject({ status: "approved", changes_made: 4 });
  expect(world.commits).toHaveLength(commits + 1);
  const shown = held.body.changes.map(({ after }) => after);
  expect((await world.read("/app-connections")).items).toEqual([shown[0]]);
  expect((await world.read("/methods")).items).toMatchObject([{ ...shown[2], scopes: ["read"] }, shown[1]]);
  const trail = (await world.read("/audit")).items.filter(({ approval_id }) => approval_id === held.body.id);
  expect(trail.map(({ after }) => after).reverse()).toEqual(shown);
});

it.each([
  [
    "a method of a connection that will not exist",
    [connection("a"), method("m", "b")],
    400,
    "changes[1]: app_connections[0]",
  ],
  ["one name twice", [connection("a"), connection("A")], 409, "changes[1]: name"],
  [
    "a scope that its connection will lack",
    [connection("ledger"), method("m", "ledger", { scopes: ["x"] })],
    400,
    "changes[1]: scopes",
  ],
  [
    "an admin",
    [{ action: "create", resource: "admin", body: { name: "a", role: "admin" } }],
    400,
    "changes[0].resource",
  ],
  ["a deletion with no id", [{ action: "delete", resource: "method" }], 400, "changes[0]: id"],
  [
    "one record twice",
    [connection("a"), { action: "delete", resource: "app_connection", id: 1 }],
    400,
    "each record once",
  ],
  ["nothing", [], 400, "must not be empty"],
  ["1,001 changes", many(1000), 413, "at most 1000"],
])("refuses %s, and asks nobody", async (_what, changes, status, message) => {
  const { ask, read } = await start();
  const reply = await ask(changes);
  expect([reply.status, reply.body.message]).toEqual([status, expect.stringContaining(message)]);
  expect((await read("/approvals")).items).toEqual([]);
});

it("makes nothing of a large batch whose last record has changed, and tells the approver beforehand", async () => {
  const world = await start((client) => client.createMethod("oidc_generic", config, { name: "old" }));
  const { id } = world.prepared;
  const held = await world.ask([
    ...many(40),
    { action: "update", resource: "method", id, body: { tags: ["a"] } },
  ]);
  await world.lead.admin("PATCH", `/methods/${id}`, { disabled: true });
  expect((await world.read(`/approvals/${held.body.id}`)).warnings.join()).toContain(
    "the method old has changed",
  );
  expect((await approveAs(world.peer, held)).body.message).toContain("Nothing was changed");
  expect(await world.names("/methods")).toEqual(["old"]);
});

it("spreads a large batch over commits that every store takes, under one approval", async () => {
  const world = await start();
  const held = await world.ask(many(70));
  expect((await world.read(`/approvals/${held.body.id}`)).warnings.join()).toContain(
    "too large for one commit",
  );
  expect((await approveAs(world.peer, held)).body).toMatchObject({ status: "approved", changes_made: 71 });
  expect(await world.names("/methods")).toHaveLength(70);
  for (const writes of world.commits) {
    expect(writes.length).toBeLessThanOrEqual(100);
    expect(new Set(writes.map(({ key }) => key)).size).toBe(writes.length);
  }
});

/** A large batch of which only the first commit has landed. */
async function interrupted() {
  const world = await start();
  const held = await world.ask(many(40));
  const { commit } = world.store;
  vi.spyOn(world.store, "commit").mockImplementationOnce(commit).mockRejectedValueOnce(new Error("down"));
  expect((await approveAs(world.peer, held)).status).toBe(503);
  const { status, changes_made } = await world.read(`/approvals/${held.body.id}`);
  expect([status, await world.names("/methods")]).toMatchObject(["pending", { length: changes_made - 1 }]);
  return { ...world, held };
}

it("goes on where it stopped, from the console too", async () => {
  const { peer, target, held, names } = await interrupted();
  const browser = await signedIn(target, peer.token);
  const page = await browser.get(`/approvals/${held.body.id}`);
  expect(page.text).toMatch(/41\. Create method m39.*Make the rest/s);
  await browser.submit(page, `/approvals/${held.body.id}/approve`);
  expect(await names("/methods")).toHaveLength(40);
});

it("does not go on once its author is suspended, and says how far it came", async () => {
  const { lead, peer, held } = await interrupted();
  await peer.admin("POST", `/admins/${lead.id}/suspend`);
  expect((await approveAs(peer, held)).body.message).toMatch(/^Only \d+ of 41 changes were made/);
});

it("warns the approver of a clash that only the whole batch brings about", async () => {
  const shape = { token_subject: "prod:deploy" };
  const world = await start(async (client) => {
    const { id } = await client.createConnection({ audience: "https://api.example" });
    await client.createMethod("oidc_generic", config, { name: "real", app_connection_id: id, ...shape });
  });
  const { body } = await world.ask([
    connection("twin", { audience: "https://api.example" }),
    method("copy", "twin", shape),
  ]);
  expect((await world.read(`/approvals/${body.id}`)).changes[1].warnings.join()).toContain(
    "the same subject as real",
  );
});
