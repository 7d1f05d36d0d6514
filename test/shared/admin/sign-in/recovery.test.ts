import { expect, it } from "vitest";
import { adminRoutes } from "../../../../functions/admin/routes.ts";
import { createApp } from "../../../../functions/http/app.ts";
import { createVisitor, signedIn } from "../../../support/console.ts";
import { clientWith, namedAdmin } from "../../../support/oauth.ts";
import { approveAs, person, startAdminWorld, startSsoWorld, statusOf } from "../../../support/people.ts";

const NEW_TOKEN = "a-new-bootstrap-token-for-a-recovery";
const recovering = (world, bootstrapToken = NEW_TOKEN) =>
  world.startInstance({ bootstrapToken, isRecovery: true });
const addAdmin = ({ client }, name = crypto.randomUUID()) =>
  client.admin("POST", "/admins", { name, role: "admin" });

/** Dual control with two admins, of whom one is suspended. */
async function lockedOut() {
  const world = await startAdminWorld();
  const [lead, leaver] = [await namedAdmin(world), await namedAdmin(world)];
  await lead.admin("PATCH", "/settings", { dual_control: true });
  await lead.admin("POST", `/admins/${leaver.id}/suspend`);
  return { ...world, lead, leaver };
}

it("adds and removes admins without approval, in the audit trail under its own name", async () => {
  const world = await lockedOut();
  const { lead, leaver } = world;
  expect((await addAdmin(world.startInstance({ bootstrapToken: NEW_TOKEN }))).status).toBe(403);
  const recovery = recovering(world);
  const added = await addAdmin(recovery, "newcomer");
  expect([added.status, await statusOf(recovery.client, "DELETE", `/admins/${leaver.id}`)]).toEqual([
    201, 204,
  ]);

  const held = await lead.admin("POST", "/app-connections", { name: "ledger" });
  expect((await approveAs(clientWith(world, added.body.token), held)).body.status).toBe("approved");
  const trail = (await lead.admin("GET", "/audit?actor=bootstrap (recovery)")).body.items;
  expect(trail.map(({ action, resource }) => `${action} ${resource}`)).toEqual([
    "delete admin",
    "create admin",
    "start recovery",
  ]);
});

it("lifts a suspension", async () => {
  const world = await lockedOut();
  expect(await statusOf(recovering(world).client, "POST", `/admins/${world.leaver.id}/unsuspend`)).toBe(200);
  expect(await statusOf(world.leaver)).toBe(200);
});

it("mends the sign-in settings when they have locked everyone out", async () => {
  const world = await startSsoWorld();
  const [ada] = [await person(world, "ada"), await person(world, "ben")];
  await ada.admin("PATCH", "/settings", {
    dual_control: true,
    require_sso: true,
    bootstrap_token_retired: true,
  });
  world.provider.accounts.ada.groups = ["renamed"];
  const recovery = { ...recovering(world), provider: world.provider };

  expect((await addAdmin(recovery)).body.message).toContain("Switch it off first");
  expect(await statusOf(recovery.client, "PATCH", "/settings", { sso: { admin_groups: ["renamed"] } })).toBe(
    200,
  );
  expect((await person(recovery, "ada")).permissions).toContain("write");
  expect(await statusOf(recovery.client, "PATCH", "/settings", { require_sso: false, sso: null })).toBe(200);
});

it.each([true, false])("can do nothing else (dual control: %s)", async (dual_control) => {
  const world = dual_control ? await lockedOut() : await startAdminWorld();
  const { client } = recovering(world);
  const ALLOWED = /^(POST|PATCH|DELETE) \/admins(\/:id(\/unsuspend)?)?$|^PATCH \/settings$/;
  const others = createApp({ issuer: world.issuer }, adminRoutes({}))
    .routes.filter(({ method, path }) => method !== "GET" && path.startsWith("/workload-identity/"))
    .map(({ method, path }) => `${method} ${path.replace("/workload-identity", "")}`)
    .filter((route) => !ALLOWED.test(route) && !/\/(validate|explain|check|preview)$/.test(route));
  expect(others.length).toBeGreaterThan(20);
  for (const route of others)
    expect(await statusOf(client, ...route.replace(/:\w+/, "1").split(" "), {}), route).toBe(403);

  const sso = { issuer: "https://idp.example", client_id: "a", admin_groups: "ops" };
  for (const rider of [
    { dual_control: !dual_control },
    { workload_retention_days: 1 },
    { bootstrap_token_retired: true },
  ])
    expect(await statusOf(client, "PATCH", "/settings", { sso, ...rider }), JSON.stringify(rider)).toBe(403);
  expect((await client.admin("GET", "/settings")).body.sso).toBeNull();
});

it("works for one hour from the first use, on every instance and after every restart", async () => {
  const world = await lockedOut();
  const first = recovering(world);
  world.clock.advance({ hours: 5 });
  expect(await statusOf(first.client)).toBe(200);
  world.clock.advance({ minutes: 59, seconds: 59 });
  expect((await addAdmin(recovering(world))).status).toBe(201);
  world.clock.advance({ seconds: 1 });
  for (const instance of [first, recovering(world)])
    expect((await addAdmin(instance)).body.message).toContain("less than an hour ago");
  expect((await world.lead.admin("GET", "/audit?resource=recovery")).body.items).toHaveLength(1);
  expect((await addAdmin(recovering(world, `another-${NEW_TOKEN}`))).status).toBe(201);
});

it("gives nothing to the token that has been there all along, nor to an admin's", async () => {
  const world = await lockedOut();
  world.clock.advance({ hours: 1 });
  expect((await addAdmin(recovering(world, world.target.adminToken))).status).toBe(403);
  expect((await addAdmin(recovering(world, world.leaver.token))).status).toBe(401);
  expect((await addAdmin(recovering(world, world.lead.token))).status).toBe(202);
});

it("gives nothing to a token that was deployed without it, although nobody has presented that", async () => {
  const world = await lockedOut();
  await statusOf(clientWith(world.startInstance({ bootstrapToken: NEW_TOKEN }), world.lead.token));
  world.clock.advance({ hours: 1 });
  expect((await addAdmin(recovering(world))).status).toBe(403);
});

it("never works for a token that was retired, even once that is brought back", async () => {
  const world = await startAdminWorld();
  const lead = await namedAdmin(world);
  const recovery = recovering(world, world.target.adminToken);
  await lead.admin("PATCH", "/settings", { bootstrap_token_retired: true });
  expect((await addAdmin(recovery)).status).toBe(401);
  await lead.admin("PATCH", "/settings", { bootstrap_token_retired: false });
  expect((await addAdmin(recovery)).status).toBe(403);
});

it("shows everyone a banner while it is on, and works in the console", async () => {
  const world = await lockedOut();
  const { target } = recovering(world);
  const [lead, own] = [await signedIn(target, world.lead.token), await signedIn(target)];
  for (const page of [await createVisitor(target).get("/sign-in"), await lead.get("/methods")])
    expect(page.text).toContain("Recovery is on");
  expect((await own.get("/admins")).text).toContain("Your hour ends at");
  expect((await own.fill("/admins/new", { name: "newcomer", role: "admin" })).text).toContain(
    "The token of newcomer",
  );
  expect((await own.get("/connections/new")).status).toBe(403);
  expect((await (await signedIn(world.target, world.lead.token)).get("/methods")).text).not.toContain(
    "Recovery",
  );
});
