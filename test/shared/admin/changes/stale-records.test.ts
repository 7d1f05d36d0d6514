import { expect, it } from "vitest";
import { startOidcIssuer } from "../../../../cli/demo/stand-ins/oidc.ts";
import { namedAdmin } from "../../../support/oauth.ts";
import { startWorld } from "../../../support/provider-world.ts";
import { methodFor, oidc } from "../../../support/workloads.ts";

it.each([
  ["methods", (world) => methodFor(world, oidc)],
  ["app-connections", (world) => world.client.createConnection()],
  ["admins", (world) => namedAdmin(world)],
])("a record of /%s that was read before a disable does not undo it", async (collection, create) => {
  const world = await startWorld({ oidc: startOidcIssuer });
  const { admin } = world.client;
  const path = `/${collection}/${(await create(world)).id}`;
  const earlier = (await admin("GET", path)).body;
  const current = (await admin("PATCH", path, { disabled: true })).body;

  for (const reply of [
    await admin("PATCH", path, earlier),
    await admin("PATCH", path, earlier, { "if-match": "*" }),
    await admin("PATCH", path, { ...earlier, version: "1" }),
    await admin("POST", `${path}/validate`, earlier),
  ]) {
    expect([reply.status, reply.body.message]).toEqual([
      412,
      expect.stringMatching(/^version: .* version 2/),
    ]);
  }
  expect((await admin("PATCH", path, { ...earlier, version: "latest" })).status).toBe(400);
  expect((await admin("GET", path)).body.disabled).toBe(true);
  expect((await admin("PATCH", path, { ...current, disabled: false })).body.version).toBe(3);
});

it("settings that were read earlier do not bring the bootstrap token back", async () => {
  const world = await startWorld();
  const { admin } = await namedAdmin(world);
  const earlier = (await admin("GET", "/settings")).body;
  await admin("PATCH", "/settings", { bootstrap_token_retired: true });
  expect((await admin("PATCH", "/settings", earlier)).status).toBe(412);
  expect((await world.client.admin("GET", "/whoami")).status).toBe(401);
});
