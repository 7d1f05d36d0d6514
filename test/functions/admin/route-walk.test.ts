import { generateKeyPairSync } from "node:crypto";
import { decodeJwt } from "jose";
import { expect, it } from "vitest";
import { startOidcIssuer } from "../../../cli/demo/stand-ins/oidc.ts";
import { adminRoutes } from "../../../functions/admin/routes.ts";
import { createApp } from "../../../functions/http/app.ts";
import { clientWith, namedAdmin, privilegedWorkload, tokenFrom } from "../../support/oauth.ts";
import { person, startSsoWorld } from "../../support/people.ts";
import { startWorld } from "../../support/provider-world.ts";
import { methodFor, oidc } from "../../support/workloads.ts";

// From the app itself, so that a new route cannot be missed.
const ROUTES = createApp({ issuer: "https://id.example.com" }, adminRoutes({}))
  .routes.filter(({ path }) => path.startsWith("/workload-identity/"))
  .map(({ method, path }) => `${method} ${path.replace("/workload-identity", "")}`);

const changesNothing = (route: string) =>
  route.startsWith("GET ") || /\/(validate|explain|check|preview)$/.test(route);
const publicKey = () =>
  generateKeyPairSync("ec", { namedCurve: "P-256" }).publicKey.export({ type: "spki", format: "pem" });

function call(client, route: string, body = {}, id: number | string = 1, headers = {}) {
  const [method, path] = route.split(" ");
  return client.admin(method, path.replace(/:\w+/, id), method === "GET" ? undefined : body, headers);
}

it("refuses every route without a token, with an ordinary workload's, and every write as a reader", async () => {
  const world = await startWorld({ oidc: startOidcIssuer });
  const ordinary = clientWith(world, await tokenFrom(world, await methodFor(world, oidc)));
  const unscoped = await privilegedWorkload(world, ["tokenferry:introspect"]);
  const readers = [await namedAdmin(world, "viewer"), await privilegedWorkload(world, ["tokenferry:read"])];
  expect(ROUTES.length).toBeGreaterThan(45);

  for (const route of ROUTES) {
    expect((await call(world.client, route, {}, 1, { authorization: "" })).status, route).toBe(401);
    expect((await call(ordinary, route)).status, route).toBe(401);
    expect((await call(unscoped, route)).status, route).toBe(403);
    for (const reader of readers) {
      // Admin 99 is someone else: a viewer may replace their own token.
      const isRefused = (await call(reader, route, {}, 99)).status === 403;
      expect(isRefused, route).toBe(!changesNothing(route) || route === "GET /backup");
    }
  }
});

it("under dual control, lets no route widen access without an approval", async () => {
  const world = await startWorld({ oidc: startOidcIssuer });
  const [admin, , spare] = [await namedAdmin(world), await namedAdmin(world), await namedAdmin(world)];
  const ci = await privilegedWorkload(world, ["tokenferry:admin"]);
  const method = await methodFor(world, oidc, {}, { disabled: true });
  const unused = await world.client.createConnection();
  const issuer = (
    await world.client.admin("POST", "/cluster-issuers", { name: "lab", public_keys: publicKey() })
  ).body;
  const block = (await world.client.admin("POST", "/blocks", { method_id: method.id, subject: "a" })).body;
  const [suspended, leaver] = [await namedAdmin(world), await namedAdmin(world)];
  await admin.admin("POST", `/admins/${suspended.id}/suspend`);
  await world.client.admin("PATCH", "/settings", { dual_control: true });
  // The hash of a held admin's token is kept at once. It can only refuse that token.
  const snapshot = async () =>
    (await admin.admin("GET", "/backup")).body.items.filter(({ kind }) => kind !== "issued_token");
  const before = await snapshot();
  const saved = before.find(({ kind, id }) => kind === "method" && id === method.id);

  const HELD = {
    "POST /app-connections": [{ name: "new" }],
    "PATCH /app-connections/:id": [{ scopes: ["more"] }, unused.id],
    "DELETE /app-connections/:id": [{}, unused.id],
    "POST /cluster-issuers": [{ name: "new", public_keys: publicKey() }],
    "PATCH /cluster-issuers/:id": [{ public_keys: publicKey() }, issuer.id],
    "DELETE /cluster-issuers/:id": [{}, issuer.id],
    "POST /methods": [
      { name: "new", type: oidc.type, app_connection_id: unused.id, config: oidc.config(world) },
    ],
    "PATCH /methods/:id": [{ disabled: false }, method.id],
    "DELETE /methods/:id": [{}, method.id],
    "PATCH /blocks/:id": [{ expires_at: "2099-01-01" }, block.id],
    "DELETE /blocks/:id": [{}, block.id],
    "POST /admins": [{ name: "new", role: "admin" }],
    "PATCH /admins/:id": [{ role: "viewer" }, spare.id],
    "DELETE /admins/:id": [{}, spare.id],
    "POST /admins/:id/unsuspend": [{}, suspended.id],
    "POST /batches": [
      { changes: [{ action: "update", resource: "method", id: method.id, body: { disabled: false } }] },
    ],
    "PATCH /settings": [{ dual_control: false }],
    "POST /restore": [{ ...saved, state: { ...saved.state, token_ttl_seconds: 43_200 }, overwrite: true }],
    "POST /approvals": [{ action: "mfa_disable", payload: {} }],
  };
  const [key] = (await admin.admin("GET", "/keys")).body.items;
  const NEVER_WAITS = {
    "POST /blocks": [{ method_id: method.id, subject: "b" }],
    "POST /revocations": [{ jti: decodeJwt(ci.token).jti }],
    "POST /keys/:kid/withdraw": [{}, key.kid],
    "POST /admins/:id/suspend": [{}, leaver.id],
    "POST /secret/reseal": [{}],
    "POST /admins/:id/token": [{}, "me"],
  };
  const DECIDES = ["approve", "reject", "redeem"].map((step) => `POST /approvals/:id/${step}`);
  const writes = ROUTES.filter((route) => !changesNothing(route));
  expect([...Object.keys(HELD), ...Object.keys(NEVER_WAITS), ...DECIDES, "POST /logout"].sort()).toEqual(
    writes.sort(),
  );

  for (const route of writes)
    expect((await call(world.client, route, ...(HELD[route] ?? []))).status, route).toBe(403);
  for (const [route, request] of Object.entries(HELD)) {
    for (const actor of [admin, ci])
      expect((await call(actor, route, ...request)).body.status, route).toBe("pending");
  }
  expect(await snapshot()).toEqual(before);
  for (const [route, request] of Object.entries(NEVER_WAITS))
    expect((await call(admin, route, ...request)).status, route).toBe(route === "POST /blocks" ? 201 : 200);
});

it("refuses every route to a suspended admin, to a session that has ended, and to a token under require_sso", async () => {
  const world = await startSsoWorld();
  const [ada, ben, cy, holder] = [
    await person(world, "ada"),
    await person(world, "ben"),
    await person(world, "cy"),
    await namedAdmin(world),
  ];
  await ada.admin("POST", `/admins/${ben.id}/suspend`);
  await cy.admin("POST", "/logout");
  await ada.admin("PATCH", "/settings", { require_sso: true });
  for (const route of ROUTES)
    for (const caller of [ben, cy, holder]) expect((await call(caller, route)).status, route).toBe(401);
});
