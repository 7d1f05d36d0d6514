import { generateKeyPairSync } from "node:crypto";
import { expect, it } from "vitest";
import { startOidcIssuer } from "../../../../cli/demo/stand-ins/oidc.ts";
import { adminCli } from "../../../support/admin-cli.ts";
import { isActive, namedAdmin, privilegedWorkload, tokenFrom } from "../../../support/oauth.ts";
import { startWorld } from "../../../support/provider-world.ts";
import { methodFor, oidc } from "../../../support/workloads.ts";

const newKey = () => generateKeyPairSync("ec", { namedCurve: "P-256" }).publicKey.export({ format: "jwk" });
const recordsOf = async ({ client }) => (await client.admin("GET", "/backup")).body.items;

/** Each record's result, and its warnings. */
async function restore({ client }, records) {
  const replies = [];
  for (const record of records) {
    const { status, text, body } = await client.admin("POST", "/restore", { ...record, overwrite: true });
    expect(status, text).toBe(200);
    replies.push([body.result, ...body.warnings].join(": "));
  }
  return replies;
}

it("lifts no lockout with --overwrite, and restores the rest", async () => {
  const world = await startWorld({ oidc: startOidcIssuer });
  const { admin } = world.client;
  const method = await methodFor(world, oidc);
  const [disabled, demoted, expiring] = [
    await namedAdmin(world),
    await namedAdmin(world),
    await namedAdmin(world),
  ];
  const records = await recordsOf(world);
  await admin("PATCH", `/app-connections/${method.app_connection_id}`, { disabled: true });
  await admin("PATCH", `/methods/${method.id}`, { disabled: true, description: "edited" });
  await admin("PATCH", `/admins/${disabled.id}`, { disabled: true });
  await admin("PATCH", `/admins/${demoted.id}`, { role: "viewer" });
  await admin("PATCH", `/admins/${expiring.id}`, {
    expires_at: new Date(world.clock.now() + 1000).toISOString(),
  });
  world.clock.advance({ seconds: 1 });

  expect(await restore(world, records)).toEqual(
    [
      /^unchanged: It was disabled/,
      /^replaced: It was disabled/,
      /^unchanged: It was disabled/,
      /is a viewer/,
      /expires earlier/,
    ].map((pattern) => expect.stringMatching(pattern)),
  );
  expect((await admin("GET", `/methods/${method.id}`)).body).toMatchObject({
    disabled: true,
    description: "",
  });
  expect((await admin("GET", `/app-connections/${method.app_connection_id}`)).body.disabled).toBe(true);
  expect((await disabled.admin("GET", "/whoami")).status).toBe(401);
  expect((await demoted.admin("GET", "/whoami")).body.permissions).toEqual(["read"]);
  expect((await expiring.admin("GET", "/whoami")).status).toBe(401);
});

it.each([
  ["deleted", (admin, id) => admin("DELETE", `/methods/${id}`)],
  ["moved to another connection", (admin, id) => admin("PATCH", `/methods/${id}`, { app_connection_id: 77 })],
])("brings back a method that was %s, without its tokens", async (_name, takeBack) => {
  const world = await startWorld({ oidc: startOidcIssuer });
  const caller = await privilegedWorkload(world, ["tokenferry:introspect"]);
  await world.client.createConnection({ id: 77 });
  const method = await methodFor(world, oidc);
  const [token, records] = [await tokenFrom(world, method), await recordsOf(world)];
  await takeBack(world.client.admin, method.id);
  await restore(world, records);
  world.clock.advance({ seconds: 1 });
  expect(await isActive(world, caller, token)).toBe(false);
  expect(await isActive(world, caller, await tokenFrom(world, method))).toBe(true);
  expect((await methodFor(world, oidc)).id).toBe(method.id + 1);
});

it("brings back a method that was disabled and then deleted as disabled, at a later version", async () => {
  const world = await startWorld({ oidc: startOidcIssuer });
  const { admin } = world.client;
  const path = `/methods/${(await methodFor(world, oidc)).id}`;
  const records = await recordsOf(world);
  await admin("PATCH", path, { disabled: true });
  await admin("DELETE", path);
  expect((await restore(world, records))[1]).toMatch(
    /^created: It was disabled.* was deleted here, and is now back/,
  );
  expect((await admin("GET", path)).body).toMatchObject({ disabled: true, version: 3 });
});

it("finishes a backup that holds a since-deleted admin, settings and all", async () => {
  const world = await startWorld();
  const [leaver] = [await namedAdmin(world), await namedAdmin(world), await namedAdmin(world)];
  const cli = adminCli(world.service);
  const backup = JSON.parse((await cli("backup")).stdout);
  const state = { version: 2, dual_control: true, retired_bootstrap_hash: null };
  backup.records.push({ kind: "settings", id: "settings", state });
  await world.client.admin("DELETE", `/admins/${leaver.id}`);

  expect(await cli("restore -", { input: JSON.stringify(backup) })).toMatchObject({
    code: 0,
    stdout: expect.stringContaining("complete: 1 skipped, 2 unchanged, 1 replaced"),
    stderr: expect.stringContaining(`warning: admin 1 (${leaver.name}): This admin was deleted here`),
  });
  expect((await leaver.admin("GET", "/whoami")).status).toBe(401);
  expect((await world.client.admin("GET", "/settings")).body.dual_control).toBe(true);
});

it("gives out no id in a new store that the old one, or an earlier new one, may have given out", async () => {
  const old = await startWorld({ oidc: startOidcIssuer });
  const { app_connection_id } = await methodFor(old, oidc, {}, { id: 900_000_000 });
  const records = await recordsOf(old);
  const firstIds = [];
  for (const hours of [0, 1]) {
    const next = { ...old, ...(await startWorld()) };
    next.clock.advance({ hours });
    await restore(next, records);
    firstIds.push([
      (await next.client.createConnection()).id,
      (await methodFor(next, oidc, {}, { app_connection_id })).id,
    ]);
    expect((await namedAdmin(next)).id).toBe(1);
  }
  for (const [index, inBackup] of [app_connection_id, 900_000_000].entries()) {
    expect(firstIds[0][index]).toBeGreaterThan(inBackup + 1_000_000);
    expect(firstIds[1][index] - firstIds[0][index]).toBeGreaterThanOrEqual(3600);
  }
});

it("names what follows from the URL when that is another, and goes on", async () => {
  const old = await startWorld({ oidc: startOidcIssuer });
  const { connection } = await privilegedWorkload(old, ["tokenferry:read"]);
  await methodFor(old, oidc, { expected_audience: undefined }, { name: "by-host" });
  const pods = { validation: "jwks", allowed_namespaces: ["a"], allowed_sa_names: ["b"] };
  await old.client.createMethod(
    "k8s_sa",
    { ...pods, issuer: `${old.issuer}/issuers/lab` },
    { name: "by-url" },
  );
  await old.client.admin("POST", "/cluster-issuers", {
    name: "lab",
    public_keys: newKey(),
  });
  const { stdout: backup } = await adminCli(old.service)("backup");
  const { issuer, ...inFormat1 } = JSON.parse(backup);

  const next = await startWorld();
  for (const input of [backup, JSON.stringify(inFormat1)]) {
    const { code, stderr } = await adminCli(next.service)("restore -", { input });
    expect([code, ...stderr.trim().split("\n")]).toEqual([
      0,
      ...[
        `${connection.name}.* only once its audience is ${next.issuer}/workload-identity`,
        "by-host.* default audience was",
        `by-url.* default audience was ${old.issuer}, and is now ${next.issuer}`,
        "by-url.* hosted under the old URL",
        `lab.* is now ${next.issuer}/issuers/lab`,
      ].map((pattern) => expect.stringMatching(pattern)),
    ]);
  }
  expect((await adminCli(old.service)("restore -", { input: backup })).stderr).toBe("");
});

it("warns where a replaced record may give more than it does here", async () => {
  const world = await startWorld({ oidc: startOidcIssuer });
  const { admin } = world.client;
  const method = await methodFor(world, oidc);
  await admin("POST", "/cluster-issuers", { name: "lab", public_keys: newKey() });
  const records = await recordsOf(world);
  await admin("PATCH", `/methods/${method.id}`, {
    scopes: ["ledger:read"],
    config: { allowed_subjects: ["other"] },
  });
  await admin("PATCH", "/app-connections/1", { scopes: ["ledger:read"], require_binding: ["dpop"] });
  await admin("PATCH", "/cluster-issuers/1", { public_keys: [newKey()] });
  expect(await restore(world, records)).toEqual(
    [
      /has ledger:write among its scopes again.* bound by dpop/,
      /all of its connection's scopes.* backup's rules/,
      /backup's keys/,
    ].map((pattern) => expect.stringMatching(pattern)),
  );
  expect(await restore(world, records)).toEqual(["unchanged", "unchanged", "unchanged"]);
});

it("lets no restore that waited undo a later disable and deletion", async () => {
  const world = await startWorld({ oidc: startOidcIssuer });
  const path = `/methods/${(await methodFor(world, oidc)).id}`;
  const record = (await recordsOf(world)).find(({ kind }) => kind === "method");
  await world.client.admin("DELETE", path);
  const [author, approver] = [await namedAdmin(world), await namedAdmin(world)];
  await author.admin("PATCH", "/settings", { dual_control: true });
  const approve = ({ body }) => approver.admin("POST", `/approvals/${body.id}/approve`);
  const [first, second] = [
    await author.admin("POST", "/restore", record),
    await author.admin("POST", "/restore", record),
  ];
  await approve(first);
  await author.admin("PATCH", path, { disabled: true });
  await approve(await author.admin("DELETE", path));
  expect([(await approve(second)).status, (await author.admin("GET", path)).status]).toEqual([409, 404]);
});
