import { expect, it } from "vitest";
import { startOidcIssuer } from "../../../../cli/demo/stand-ins/oidc.ts";
import { createVisitor } from "../../../support/console.ts";
import { startDeployment } from "../../../support/in-process.ts";
import { forThisTest } from "../../../support/lifetime.ts";
import { clientWith, namedAdmin, privilegedWorkload } from "../../../support/oauth.ts";

async function setUp() {
  const { clock, startInstance } = await startDeployment();
  const world = { ...startInstance(), clock, oidc: await forThisTest(startOidcIssuer({ now: clock.now })) };
  /** What the token can do at an instance that was started with it in TOKENFERRY_ADMIN_TOKEN. */
  async function powersAsBootstrap(bootstrapToken: string) {
    const { client, target } = startInstance({ bootstrapToken });
    const { status, body } = await client.admin("GET", "/whoami");
    const signIn = await createVisitor(target).fill("/sign-in", { token: bootstrapToken });
    return {
      api: status === 200 ? `${body.kind}: ${body.permissions}` : status,
      console: signIn.status === 303,
    };
  }
  return { ...world, startInstance, powersAsBootstrap };
}

const NONE = { api: 401, console: false };

it("leaves a viewer's token a viewer's, which deleting the viewer revokes", async () => {
  const world = await setUp();
  const viewer = await namedAdmin(world, "viewer");
  expect(await world.powersAsBootstrap(viewer.token)).toEqual({ api: "admin: read", console: true });
  await world.client.admin("PATCH", `/admins/${viewer.id}`, { disabled: true });
  expect(await world.powersAsBootstrap(viewer.token)).toEqual(NONE);
  await world.client.admin("DELETE", `/admins/${viewer.id}`);
  expect(await world.powersAsBootstrap(viewer.token)).toEqual(NONE);
});

it("takes a token with the same prefix that was never issued", async () => {
  const world = await setUp();
  expect(await world.powersAsBootstrap(`tfa_${"A".repeat(43)}`)).toEqual({
    api: "bootstrap: read,write,backup,ask",
    console: true,
  });
});

it("knows a replaced token, also in a new store after a restore", async () => {
  const world = await setUp();
  const viewer = await namedAdmin(world, "viewer");
  await viewer.admin("POST", "/admins/me/token");
  expect(await world.powersAsBootstrap(viewer.token)).toEqual(NONE);

  const next = await setUp();
  for (const record of (await world.client.admin("GET", "/backup")).body.items)
    expect((await next.client.admin("POST", "/restore", record)).body.result).toBe("created");
  expect(await next.powersAsBootstrap(viewer.token)).toEqual(NONE);
});

it("gives no new admin a token that another has had", async () => {
  const world = await setUp();
  const leaver = await namedAdmin(world);
  const [{ kind, state }] = (await world.client.admin("GET", "/backup")).body.items;
  await world.client.admin("DELETE", `/admins/${leaver.id}`);
  const reply = await world.client.admin("POST", "/restore", { kind, id: 9, state: { ...state, id: 9 } });
  expect([reply.status, (await leaver.admin("GET", "/whoami")).status]).toEqual([409, 401]);
});

it("knows the token of an admin who waits for approval, or was rejected", async () => {
  const world = await setUp();
  const [author, approver] = [await namedAdmin(world), await namedAdmin(world)];
  await author.admin("PATCH", "/settings", { dual_control: true });
  const ask = async (name) => (await author.admin("POST", "/admins", { name, role: "viewer" })).body;
  const [approved, rejected] = [await ask("approved"), await ask("rejected")];
  expect(await world.powersAsBootstrap(approved.token)).toEqual(NONE);
  await approver.admin("POST", `/approvals/${approved.id}/approve`);
  await approver.admin("POST", `/approvals/${rejected.id}/reject`);
  expect((await world.powersAsBootstrap(approved.token)).api).toBe("admin: read");
  expect(await world.powersAsBootstrap(rejected.token)).toEqual(NONE);
});

it("leaves a workload's token its scopes and its expiry", async () => {
  const world = await setUp();
  const { token } = await privilegedWorkload(world, ["tokenferry:read"]);
  expect(await world.powersAsBootstrap(token)).toEqual({ api: "workload: read", console: false });
  world.clock.advance({ hours: 2 });
  expect(await world.powersAsBootstrap(token)).toEqual(NONE);
});

it("keeps a retired bootstrap token retired, whatever is done about the next one", async () => {
  const world = await setUp();
  const { token } = await namedAdmin(world);
  const [first, second] = [world.target.adminToken, "the-second-bootstrap-token-of-this-test"];
  const retire = (instance, bootstrap_token_retired) =>
    clientWith(instance, token).admin("PATCH", "/settings", { bootstrap_token_retired });
  await retire(world, true);
  const redeployed = world.startInstance({ bootstrapToken: second });
  for (const retired of [false, true, false]) {
    expect((await retire(redeployed, retired)).body.bootstrap_token_retired).toBe(retired);
    expect(await world.powersAsBootstrap(first)).toEqual(NONE);
    expect((await world.powersAsBootstrap(second)).console).toBe(!retired);
  }
});

it("tells the approver that a request retires a second bootstrap token", async () => {
  const world = await setUp();
  const [author, approver] = [await namedAdmin(world), await namedAdmin(world)];
  await author.admin("PATCH", "/settings", { dual_control: true });
  async function retireAt(instance) {
    const held = await clientWith(instance, author.token).admin("PATCH", "/settings", {
      bootstrap_token_retired: true,
    });
    const { warnings } = (await approver.admin("GET", `/approvals/${held.body.id}`)).body;
    expect((await approver.admin("POST", `/approvals/${held.body.id}/approve`)).status).toBe(200);
    return warnings.filter((warning) => warning.includes("bootstrap token"));
  }
  expect(await retireAt(world)).toEqual([]);
  const second = "the-second-bootstrap-token-of-this-test";
  expect(await retireAt(world.startInstance({ bootstrapToken: second }))).toEqual([
    "This retires another bootstrap token. The one that was retired before stays retired.",
  ]);
  for (const token of [world.target.adminToken, second])
    expect(await world.powersAsBootstrap(token)).toEqual(NONE);
});

it("keeps both retired when a backup has retired another bootstrap token than this store", async () => {
  const [old, next] = [await setUp(), await setUp()];
  const [first, second] = [old.target.adminToken, "the-second-bootstrap-token-of-this-test"];
  const instance = next.startInstance({ bootstrapToken: second });
  const [was, is] = [await namedAdmin(old), await namedAdmin(instance)];
  for (const { admin } of [was, is]) await admin("PATCH", "/settings", { bootstrap_token_retired: true });
  const settings = (await was.admin("GET", "/backup")).body.items.at(-1);
  await is.admin("POST", "/restore", { ...settings, overwrite: true });
  for (const token of [first, second]) expect(await next.powersAsBootstrap(token)).toEqual(NONE);
  expect((await is.admin("GET", "/settings")).body.bootstrap_token_retired).toBe(true);
});
