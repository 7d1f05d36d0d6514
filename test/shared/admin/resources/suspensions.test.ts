import { expect, it } from "vitest";
import { startOidcIssuer } from "../../../../cli/demo/stand-ins/oidc.ts";
import { signedIn } from "../../../support/console.ts";
import { signInAs } from "../../../support/identity-provider.ts";
import { forThisTest } from "../../../support/lifetime.ts";
import { clientWith, namedAdmin, privilegedWorkload } from "../../../support/oauth.ts";
import {
  approveAs,
  person,
  restoreInto,
  startAdminWorld,
  startSsoWorld,
  statusOf,
} from "../../../support/people.ts";

const suspend = (by, { id }, body = undefined) => by.admin("POST", `/admins/${id}/suspend`, body);
const unsuspend = (by, { id }) => by.admin("POST", `/admins/${id}/unsuspend`);
const backupOf = async (client) => (await client.admin("GET", "/backup")).body.items;

it("stops one of two admins at once under dual control, and says what that leaves", async () => {
  const world = await startAdminWorld();
  const [lead, leaver] = [await namedAdmin(world), await namedAdmin(world)];
  const browser = await signedIn(world.target, leaver.token);
  const on = await lead.admin("PATCH", "/settings", { dual_control: true });
  expect(on.body.warnings).toEqual([expect.stringContaining("only two admins")]);
  const theirs = await leaver.admin("POST", "/admins", { name: "accomplice", role: "admin" });

  const { status, body } = await suspend(lead, leaver, { reason: "left" });
  expect([status, body.warnings]).toEqual([200, [expect.stringContaining("TOKENFERRY_RECOVERY")]]);
  expect([await statusOf(leaver), (await browser.get("/methods")).status]).toEqual([401, 303]);
  expect((await approveAs(lead, theirs)).status).toBe(409);
  expect((await lead.admin("GET", `/admins/${leaver.id}`)).body).toMatchObject({
    active: false,
    suspended: true,
  });
  expect(
    (await lead.admin("GET", `/audit?resource=admin&resource_id=${leaver.id}`)).body.items[0],
  ).toMatchObject({
    action: "suspend",
    actor: { id: lead.id },
    after: { reason: "left" },
  });
  expect((await suspend(lead, leaver)).body.reason).toBe("left");
});

it("does not warn with a third admin, and undoes a suspension only with approval", async () => {
  const world = await startAdminWorld();
  const [lead, peer, third] = [await namedAdmin(world), await namedAdmin(world), await namedAdmin(world)];
  expect((await lead.admin("PATCH", "/settings", { dual_control: true })).body.warnings).toEqual([]);
  expect((await unsuspend(lead, third)).status).toBe(409);
  await suspend(lead, third);
  expect(await statusOf(lead, "PATCH", `/admins/${third.id}`, { suspended: false })).toBe(400);

  const held = await unsuspend(lead, third);
  expect([held.body.summary, await statusOf(third)]).toEqual([`unsuspend admin ${third.name}`, 401]);
  await approveAs(peer, held);
  expect(await statusOf(third)).toBe(200);
});

it("lets only one of two admins who suspend each other at once win", async () => {
  const world = await startAdminWorld();
  const [one, other] = [await namedAdmin(world), await namedAdmin(world)];
  const replies = await Promise.all([suspend(one, other), suspend(other, one)]);
  expect(replies.map(({ status }) => status).sort()).toEqual([200, 401]);
});

it("is for named admins alone, through a restore too", async () => {
  const world = await startAdminWorld();
  world.oidc = await forThisTest(startOidcIssuer());
  const [lead, peer, viewer] = [
    await namedAdmin(world),
    await namedAdmin(world),
    await namedAdmin(world, "viewer"),
  ];
  const ci = await privilegedWorkload(world, ["tokenferry:admin"]);
  for (const caller of [ci, viewer, world.client]) expect((await suspend(caller, peer)).status).toBe(403);

  await suspend(lead, peer);
  const { state, ...saved } = (await backupOf(lead)).find(({ kind }) => kind === "suspension");
  const at = (timeMs: number) => ({
    ...saved,
    state: { ...state, suspended_at: new Date(timeMs).toISOString(), admin_id: viewer.id },
  });
  const record = at(world.clock.now() + 1000);
  expect((await lead.admin("POST", "/restore", at(Date.UTC(9999, 11, 31)))).body.message).toContain(
    "is in the future",
  );
  await unsuspend(lead, peer);
  expect([await statusOf(ci, "POST", "/restore", record), await statusOf(peer)]).toEqual([403, 200]);
  await lead.admin("POST", "/restore", record);
  expect((await lead.admin("GET", "/suspensions")).body.items).toMatchObject([{ admin_id: peer.id }]);
});

it("survives a restore from before it, and comes along into a new store", async () => {
  const world = await startAdminWorld();
  const [lead, leaver] = [await namedAdmin(world), await namedAdmin(world)];
  await suspend(lead, leaver);
  await unsuspend(lead, leaver);
  const earlier = await backupOf(lead);
  await suspend(lead, leaver);
  await restoreInto(lead, earlier, { overwrite: true });
  expect(await statusOf(leaver)).toBe(401);

  const next = await startAdminWorld();
  await restoreInto(next.client, await backupOf(lead));
  expect([
    await statusOf(clientWith(next, lead.token)),
    await statusOf(clientWith(next, leaver.token)),
  ]).toEqual([200, 401]);
});

it("keeps a person out after a new sign-in, their deletion and a move to a new store, until it is lifted", async () => {
  const world = await startSsoWorld();
  const [ada, ben] = [await person(world, "ada"), await person(world, "ben")];
  const refusalAt = async ({ target }) => (await signInAs(target, world.provider, "ben")).reply.text;
  await suspend(ada, ben);
  expect([await statusOf(ben), await refusalAt(world)]).toEqual([
    401,
    expect.stringContaining("Reason suspended"),
  ]);
  expect(await statusOf(ada, "DELETE", `/admins/${ben.id}`)).toBe(204);
  expect(await refusalAt(world)).toContain("Reason suspended");
  expect((await ada.admin("GET", "/suspensions")).body.items).toMatchObject([{ admin_id: ben.id }]);

  const next = await startAdminWorld();
  await restoreInto(next.client, await backupOf(ada));
  expect(await refusalAt(next)).toContain("Reason suspended");

  expect((await unsuspend(ada, ben)).status).toBe(200);
  expect((await person(world, "ben")).id).not.toBe(ben.id);
});

it("does not bring a person's sessions back when it is lifted", async () => {
  const world = await startSsoWorld();
  const [ada, ben] = [await person(world, "ada"), await person(world, "ben")];
  await suspend(ada, ben);
  await unsuspend(ada, ben);
  expect([await statusOf(ben), await statusOf(await person(world, "ben"))]).toEqual([401, 200]);
});

it("does not bring back what was asked for or approved before it, and lets the admin approve anew", async () => {
  const world = await startAdminWorld();
  const [lead, robbed] = [await namedAdmin(world), await namedAdmin(world)];
  const action = { action: "wipe", payload: {} };
  const [theirs, leads] = [
    await robbed.admin("POST", "/approvals", action),
    await lead.admin("POST", "/approvals", action),
  ];
  const needsTwo = await world.client.admin("POST", "/approvals", action);
  for (const held of [leads, needsTwo]) await approveAs(robbed, held);
  const approved = await robbed.admin("POST", "/approvals", action);
  await approveAs(lead, approved);
  world.clock.advance({ seconds: 1 });
  await suspend(lead, robbed);
  await unsuspend(lead, robbed);

  expect((await approveAs(lead, theirs)).status).toBe(409);
  expect(await statusOf(lead, "POST", `/approvals/${leads.body.id}/redeem`, action)).toBe(409);
  expect(await statusOf(robbed, "POST", `/approvals/${approved.body.id}/redeem`, action)).toBe(409);
  expect((await approveAs(lead, needsTwo)).body.status).toBe("pending");
  expect((await approveAs(robbed, needsTwo)).body.status).toBe("approved");
});

it("stays lifted in a restore, and does not keep dual control from a new store", async () => {
  const world = await startAdminWorld();
  const [lead, peer] = [await namedAdmin(world), await namedAdmin(world)];
  await lead.admin("PATCH", "/settings", { dual_control: true });
  await suspend(lead, peer);
  const during = await backupOf(lead);
  await unsuspend(world.startInstance({ isRecovery: true }).client, peer);
  await restoreInto(lead, during, { overwrite: true });
  expect(await statusOf(peer)).toBe(200);

  const next = await startAdminWorld();
  await restoreInto(next.client, during);
  expect((await next.client.admin("GET", "/settings")).body).toMatchObject({
    dual_control: true,
    warnings: [expect.stringContaining("Too few admins")],
  });
});
