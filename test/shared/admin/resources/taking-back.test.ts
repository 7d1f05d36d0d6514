import { decodeJwt, decodeProtectedHeader } from "jose";
import { describe, expect, it } from "vitest";
import { startOidcIssuer } from "../../../../cli/demo/stand-ins/oidc.ts";
import { nodeFetch } from "../../../../functions/runtime/node/fetch.ts";
import { approvalContentKey } from "../../../../shared/admin/changes/approval-records.ts";
import { put, readValue } from "../../../../shared/store/record-io.ts";
import { startDeployment } from "../../../support/in-process.ts";
import { forThisTest } from "../../../support/lifetime.ts";
import {
  clientWith,
  isActive,
  namedAdmin,
  postForm,
  privilegedWorkload,
  tokenFrom,
} from "../../../support/oauth.ts";
import { methodFor, oidc } from "../../../support/workloads.ts";

// What an admin has taken back stays so, whatever was under way or cached at the time.

async function setUp() {
  const deployment = await startDeployment();
  const { clock, startInstance } = deployment;
  const world = {
    ...deployment,
    ...startInstance(),
    oidc: await forThisTest(startOidcIssuer({ now: clock.now })),
  };
  const introspector = await privilegedWorkload(world, ["tokenferry:introspect"]);
  return {
    ...world,
    introspector,
    admin: world.client.admin,
    isActive: (token) => isActive(world, introspector, token),
  };
}

describe("a login that waits", () => {
  /** Runs `meanwhile` while the login waits for the issuer's keys, or for its signature. */
  async function loginDuring(world, waitsFor: "issuer" | "signer", meanwhile) {
    const method = await methodFor(world, oidc);
    let pending = () => meanwhile(method, slow.client.admin);
    const pause = async (place) => {
      const run = place === waitsFor && pending;
      if (run) pending = undefined;
      if (run) await run();
    };
    const keys = (await world.services.deployedKeys()).map((key) => ({
      ...key,
      sign: (input) => pause("signer").then(() => key.sign(input)),
    }));
    const other = await forThisTest(startOidcIssuer({ now: world.clock.now }));
    await world.admin("PATCH", `/methods/${method.id}`, { config: { expected_issuer: other.issuer } });
    const slow = world.startInstance({
      fetch: (url, init) => pause("issuer").then(() => nodeFetch(url, init)),
      deployedKeys: () => keys,
    });
    const reply = await slow.client.attempt(method, await oidc.credential({ ...world, oidc: other }));
    expect(pending).toBeUndefined();
    return reply;
  }

  it.each([
    ["issuer", "method_disabled", ({ id }, admin) => admin("PATCH", `/methods/${id}`, { disabled: true })],
    ["signer", "method_disabled", ({ id }, admin) => admin("PATCH", `/methods/${id}`, { disabled: true })],
    ["issuer", "unknown_method", ({ id }, admin) => admin("DELETE", `/methods/${id}`)],
    [
      "issuer",
      "connection_disabled",
      ({ app_connection_id }, admin) =>
        admin("PATCH", `/app-connections/${app_connection_id}`, { disabled: true }),
    ],
    [
      "issuer",
      "subject_not_allowed",
      ({ id }, admin) => admin("PATCH", `/methods/${id}`, { config: { allowed_subjects: ["another"] } }),
    ],
  ])("for the %s is refused as %s after a change meanwhile", async (waitsFor, reason, change) => {
    const { status, log } = await loginDuring(await setUp(), waitsFor, change);
    expect([status, log.reason]).toEqual([401, reason]);
  });

  it("is refused after a disable on another instance, once the cache has run out", async () => {
    const world = await setUp();
    const { status } = await loginDuring(world, "issuer", async ({ id }) => {
      await world.admin("PATCH", `/methods/${id}`, { disabled: true });
      world.clock.advance({ seconds: 5 });
    });
    expect(status).toBe(401);
  });

  it("gets what the method grants after a change that still admits it", async () => {
    const { body } = await loginDuring(await setUp(), "issuer", ({ id }, admin) =>
      admin("PATCH", `/methods/${id}`, { scopes: ["ledger:read"] }),
    );
    expect(decodeJwt(body.cv_jwt).scope).toBe("ledger:read");
  });
});

describe.each([
  ["method", ({ id }) => `/methods/${id}`],
  ["connection", ({ app_connection_id }) => `/app-connections/${app_connection_id}`],
])("when a disabled %s is enabled again", (_name, pathOf) => {
  it("a token that a lagging instance issued after the revocation stays inactive", async () => {
    const world = await setUp();
    const { admin, clock } = world;
    const method = await methodFor(world, oidc);
    const lagging = { ...world, ...world.startInstance() };
    await tokenFrom(lagging, method);
    await admin("PATCH", pathOf(method), { disabled: true });
    await admin("POST", "/revocations", { method_id: method.id });
    clock.advance({ seconds: 2 });
    const straggler = await tokenFrom(lagging, method);

    for (const patch of [{ description: "The rule is mended." }, { disabled: false }]) {
      clock.advance({ seconds: 1 });
      await admin("PATCH", pathOf(method), patch);
    }
    expect([await world.isActive(straggler), await world.isActive(await tokenFrom(world, method))]).toEqual([
      false,
      true,
    ]);
  });

  it("a token from after an earlier revocation is active again", async () => {
    const world = await setUp();
    const method = await methodFor(world, oidc);
    await world.admin("POST", "/revocations", { method_id: method.id });
    world.clock.advance({ minutes: 1 });
    const token = await tokenFrom(world, method);
    for (const disabled of [true, false]) {
      world.clock.advance({ seconds: 1 });
      await world.admin("PATCH", pathOf(method), { disabled });
    }
    expect(await world.isActive(token)).toBe(true);
  });
});

it("a token stays inactive when its method is moved to another connection and back", async () => {
  const world = await setUp();
  const method = await methodFor(world, oidc);
  const token = await tokenFrom(world, method);
  for (const app_connection_id of [(await world.client.createConnection()).id, method.app_connection_id])
    await world.admin("PATCH", `/methods/${method.id}`, { app_connection_id });
  world.clock.advance({ seconds: 1 });
  expect([await world.isActive(token), await world.isActive(await tokenFrom(world, method))]).toEqual([
    false,
    true,
  ]);
});

it("a withdrawn key's token is inactive at once on an instance that still publishes the key", async () => {
  const world = await setUp();
  const { token } = await privilegedWorkload(world, ["tokenferry:admin"]);
  const other = world.startInstance();
  expect((await clientWith(other, token).admin("GET", "/whoami")).status).toBe(200);
  const { kid } = decodeProtectedHeader(token);
  await world.admin("POST", `/keys/${kid}/withdraw`);

  expect((await other.client.send("/.well-known/jwks.json")).text).toContain(kid);
  expect((await clientWith(other, token).admin("POST", "/admins", { name: "a", role: "admin" })).status).toBe(
    401,
  );
  const asIntrospector = { authorization: `Bearer ${world.introspector.token}` };
  expect((await postForm(other.client, "/oauth/introspect", { token }, asIntrospector)).status).toBe(401);
});

describe("a workload's pending change", () => {
  async function ask() {
    const world = await setUp();
    const workload = await privilegedWorkload(world, ["tokenferry:admin", "tokenferry:read"]);
    const [first, second] = [await namedAdmin(world), await namedAdmin(world)];
    await first.admin("PATCH", "/settings", { dual_control: true });
    const { id } = (await workload.admin("POST", "/admins", { name: "backdoor", role: "admin" })).body;
    async function change(method, path, body) {
      const reply = await first.admin(method, path, body);
      if (reply.status === 202) await second.admin("POST", `/approvals/${reply.body.id}/approve`);
    }
    async function outcome() {
      for (const { admin } of [first, second]) await admin("POST", `/approvals/${id}/approve`);
      const created = (await first.admin("GET", "/admins?q=backdoor")).body.items;
      return [(await first.admin("GET", `/approvals/${id}`)).body.status, created.length];
    }
    return { ...world, ...workload, id, first, change, outcome };
  }

  const revokeMethod = ({ change, method }) => change("POST", "/revocations", { method_id: method.id });
  const disableMethod = ({ change, method }) => change("PATCH", `/methods/${method.id}`, { disabled: true });
  it.each([
    [
      "its token is revoked",
      ({ change, token }) => change("POST", "/revocations", { jti: decodeJwt(token).jti }),
    ],
    ["a holder revokes its token", ({ client, token }) => postForm(client, "/oauth/revoke", { token })],
    ["its method's tokens are revoked", revokeMethod],
    ["its method is disabled", disableMethod],
    ["its method is deleted", ({ change, method }) => change("DELETE", `/methods/${method.id}`)],
    [
      "its method loses the scope",
      ({ change, method }) => change("PATCH", `/methods/${method.id}`, { scopes: ["tokenferry:read"] }),
    ],
    [
      "its connection is disabled",
      ({ change, connection }) => change("PATCH", `/app-connections/${connection.id}`, { disabled: true }),
    ],
    [
      "its token's key is withdrawn",
      ({ change, token }) => change("POST", `/keys/${decodeProtectedHeader(token).kid}/withdraw`),
    ],
  ])("is void once %s, even 23 hours later", async (_name, takeBack) => {
    const world = await ask();
    await takeBack(world);
    world.clock.advance({ hours: 23 });
    expect((await world.first.admin("POST", `/approvals/${world.id}/approve`)).body.message).toContain(
      "the workload that asked",
    );
    expect(await world.outcome()).toEqual(["stale", 0]);
  });

  it("is applied when its token has only expired", async () => {
    const world = await ask();
    world.clock.advance({ hours: 23 });
    expect(await world.outcome()).toEqual(["approved", 1]);
  });

  it.each([
    [() => undefined, ["approved", 1]],
    [revokeMethod, ["stale", 0]],
    [disableMethod, ["stale", 0]],
  ])(
    "is judged by its method when it does not name its token, as in format 1 (%#)",
    async (act, expected) => {
      const world = await ask();
      const key = approvalContentKey(world.id);
      const { asked_with, ...content } = await readValue(world.store, key);
      await world.store.commit([put(key, content)]);
      await act(world);
      expect(await world.outcome()).toEqual(expected);
    },
  );
});
