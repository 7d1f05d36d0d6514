import { expect, it } from "vitest";
import { startServer } from "../../../../functions/runtime/node/server.ts";
import { scratchDir } from "../../../support/cli.ts";
import { createClient } from "../../../support/client.ts";
import { forThisTest } from "../../../support/lifetime.ts";
import { namedAdmin } from "../../../support/oauth.ts";
import { startWorld } from "../../../support/provider-world.ts";

it("ends an admin's token at its expiry, and takes no time without a zone", async () => {
  const world = await startWorld();
  const admin = await namedAdmin(world, "admin", {
    expires_at: new Date(world.clock.now() + 3_600_000).toISOString(),
  });
  expect((await admin.admin("GET", "/whoami")).body.name).toBe(admin.name);
  world.clock.advance({ hours: 1 });
  expect((await admin.admin("GET", "/whoami")).status).toBe(401);
  for (const expires_at of ["2999-01-01T00:00:00", "01/02/2999", "2999-02-30", "2001-01-01"]) {
    expect(
      (await world.client.admin("POST", "/admins", { name: "ops", role: "admin", expires_at })).body.message,
    ).toMatch(/^expires_at: /);
  }
});

it("says of an expiry at the epoch that it is past, and not that it is no date", async () => {
  const world = await startWorld();
  const admin = { name: "ops", role: "admin", expires_at: "1970-01-01" };
  const { status, body } = await world.client.admin("POST", "/admins", admin);
  expect(status).toBe(400);
  expect(body.message).toMatch(/^expires_at: is in the past\./);
});

it("keeps two admins while dual control is on, and lets an approval expire", async () => {
  const world = await startWorld();
  const first = await namedAdmin(world);
  await namedAdmin(world, "viewer");
  expect((await first.admin("PATCH", "/settings", { dual_control: true })).body.message).toContain(
    "needs two named admins",
  );
  const second = await namedAdmin(world);
  await first.admin("PATCH", "/settings", { dual_control: true });
  expect((await first.admin("DELETE", `/admins/${second.id}`)).status).toBe(409);

  const { id } = (await first.admin("POST", "/app-connections", { name: "late" })).body;
  world.clock.advance({ hours: 24 });
  expect((await second.admin("POST", `/approvals/${id}/approve`)).body.message).toContain("is expired");
  expect((await second.admin("GET", "/approvals?status=pending")).body.items).toEqual([]);
});

it("retires one bootstrap token, never the last way in, and takes a newly deployed one", async () => {
  const dataDir = scratchDir();
  const start = (token: string) =>
    startServer({
      port: 0,
      dataDir,
      env: { TOKENFERRY_ADMIN_TOKEN: token.repeat(32) },
      log: () => undefined,
    });
  const service = await start("a");
  const world = { service, client: createClient(service) };
  const retire = () => world.client.admin("PATCH", "/settings", { bootstrap_token_retired: true });
  expect((await retire()).status).toBe(409);
  const admin = await namedAdmin(world);
  expect((await retire()).body.bootstrap_token_retired).toBe(true);
  expect((await world.client.admin("GET", "/methods")).status).toBe(401);
  expect((await admin.admin("PATCH", `/admins/${admin.id}`, { role: "viewer" })).status).toBe(409);

  await service.stop();
  const redeployed = createClient(await forThisTest(start("b")));
  expect((await redeployed.admin("GET", "/settings")).body.bootstrap_token_retired).toBe(false);
});
