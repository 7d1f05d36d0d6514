import { createHash } from "node:crypto";
import { request } from "node:http";
import { decodeJwt } from "jose";
import { expect, it } from "vitest";
import { startOidcIssuer } from "../../../../cli/demo/stand-ins/oidc.ts";
import { adminCli } from "../../../support/admin-cli.ts";
import { clientWith, namedAdmin, privilegedWorkload } from "../../../support/oauth.ts";
import { startWorld } from "../../../support/provider-world.ts";
import { methodFor, oidc } from "../../../support/workloads.ts";

const CHOSEN = "a-token-that-the-restoring-admin-chose";
const token_hash = createHash("sha256").update(CHOSEN).digest("base64url");

async function setUp() {
  const world = await startWorld({ oidc: startOidcIssuer });
  const admin = await namedAdmin(world);
  const recordOf = async (wanted, wantedId) =>
    (await admin.admin("GET", "/backup")).body.items.find(
      ({ kind, id }) => kind === wanted && id === wantedId,
    );
  const restore = (record, changes = {}) =>
    admin.admin("POST", "/restore", {
      ...record,
      overwrite: true,
      id: changes.id ?? record.id,
      state: { ...record.state, ...changes },
    });
  return { ...world, admin, recordOf, restore };
}

it("gives no admin, living or deleted, a token that a restore chose", async () => {
  const world = await setUp();
  const victim = await namedAdmin(world);
  const record = await world.recordOf("admin", victim.id);
  expect((await world.restore(record, { token_hash })).body.result).toBe("unchanged");
  await world.admin.admin("DELETE", `/admins/${victim.id}`);
  expect((await world.restore(record, { token_hash })).body.result).toBe("skipped");
  expect((await clientWith(world, CHOSEN).admin("GET", "/whoami")).status).toBe(401);
});

it("does not bring back a retired bootstrap token", async () => {
  const { admin, client, recordOf, restore } = await setUp();
  await admin.admin("PATCH", "/settings", { bootstrap_token_retired: true });
  for (const retired_bootstrap_hash of [token_hash, null]) {
    expect((await restore(await recordOf("settings", "settings"), { retired_bootstrap_hash })).status).toBe(
      200,
    );
    expect((await client.admin("GET", "/whoami")).status).toBe(401);
  }
});

it("lets no backdated revocation lapse while its token lives", async () => {
  const world = await setUp();
  const workload = await privilegedWorkload(world, ["tokenferry:read"]);
  const revoked_at = new Date(world.clock.now() - 13 * 3_600_000 + 5000).toISOString();
  await world.restore({ kind: "token_revocation", id: decodeJwt(workload.token).jti, state: { revoked_at } });
  world.clock.advance({ minutes: 1 });
  expect((await workload.admin("GET", "/whoami")).status).toBe(401);
});

it("takes neither another record's client id, nor a version of its own choosing", async () => {
  const world = await setUp();
  const method = await methodFor(world, oidc);
  const record = await world.recordOf("method", method.id);
  expect((await world.restore(record, { id: 99, name: "copy" })).body.message).toContain(
    "client_id: belongs to another",
  );
  await world.restore(record, { disabled: true, version: 2 ** 39 });
  expect((await world.admin.admin("GET", `/methods/${method.id}`)).body.version).toBe(2);
});

it("restores and re-applies a method that lists a scope which its connection has dropped", async () => {
  const world = await setUp();
  const method = await methodFor(world, oidc, {}, { scopes: ["ledger:read", "ledger:write"] });
  await world.admin.admin("PATCH", `/app-connections/${method.app_connection_id}`, {
    scopes: ["ledger:read"],
  });
  const cli = adminCli(world.service);
  expect((await cli("apply -f -", { input: (await cli("export")).stdout })).stdout).toContain("No changes");
  const empty = adminCli((await startWorld()).service);
  expect((await empty("restore -", { input: (await cli("backup")).stdout })).stdout).toContain(
    "The restore is complete",
  );
});

it("refuses a write whose token was revoked while its body was still arriving", async () => {
  const { admin, client, service } = await setUp();
  const held = request(`${service.url}/workload-identity/admins`, {
    method: "POST",
    headers: { authorization: `Bearer ${admin.token}` },
  });
  const status = new Promise((resolve) => held.on("response", (reply) => resolve(reply.resume().statusCode)));
  await new Promise((resolve) => held.write('{"name": "back", "role": "admin"', resolve));
  await admin.admin("GET", "/whoami");
  await client.admin("DELETE", `/admins/${admin.id}`);
  held.end("}");
  expect([await status, (await client.admin("GET", "/admins")).body.items]).toEqual([401, []]);
});

it("lets no admin reject their own removal", async () => {
  const world = await setUp();
  const [robbed] = [await namedAdmin(world), await namedAdmin(world)];
  await world.admin.admin("PATCH", "/settings", { dual_control: true });
  const { id } = (await world.admin.admin("DELETE", `/admins/${robbed.id}`)).body;
  expect((await robbed.admin("POST", `/approvals/${id}/reject`)).status).toBe(403);
});
