import { expect, it } from "vitest";
import { startOidcIssuer } from "../../../../cli/demo/stand-ins/oidc.ts";
import { adminCli } from "../../../support/admin-cli.ts";
import { signedIn } from "../../../support/console.ts";
import { namedAdmin } from "../../../support/oauth.ts";
import { startWorld } from "../../../support/provider-world.ts";
import { methodFor, oidc } from "../../../support/workloads.ts";

const JOB = { expected_issuer: "https://ci.example", subject: "job:ledger" };
const POD = {
  issuer: "https://kubernetes.default.svc",
  api_server_url: "https://a.example",
  allowed_namespaces: ["a"],
  allowed_sa_names: ["b"],
};
const [TENANT, OTHER_TENANT] = ["1", "2"].map((digit) => `${digit.repeat(8)}-92ab-4c63-8e15-b0a6c3d9f247`);
const KEEPS_PREFIX = /sub values keep the prefix "1:"/;

it.each([
  ["oidc_generic", JOB, { expected_issuer: "https://other.example" }],
  ["k8s_sa", POD, { api_server_url: "https://b.example" }],
  [
    "k8s_sa",
    { ...POD, api_server_url: undefined, validation: "jwks", jwks_uri: "https://a.example/keys" },
    { jwks_uri: "https://b.example/keys" },
  ],
  ["azure_msi", { tenant_id: TENANT, allowed_object_ids: [TENANT] }, { tenant_id: OTHER_TENANT }],
])("a change of issuer warns that the sub values keep their prefix: %s", async (type, before, config) => {
  const { client } = await startWorld();
  await client.createMethod(type, before);
  const warnings = async (...call) => (await client.admin(...call)).body.warnings.join();
  expect(await warnings("POST", "/methods/1/validate", { config })).toMatch(KEEPS_PREFIX);
  expect(await warnings("PATCH", "/methods/1", { config })).toMatch(KEEPS_PREFIX);
  expect(await warnings("PATCH", "/methods/1", { config: { expected_audience: "another" } })).not.toMatch(
    KEEPS_PREFIX,
  );
});

it("shows that warning in the console, and to an approver", async () => {
  const world = await startWorld();
  await world.client.createMethod("oidc_generic", JOB);
  const [author] = [await namedAdmin(world), await namedAdmin(world)];
  const visitor = await signedIn(world.service, author.token);
  await visitor.fill("/methods/1/edit", { "config.expected_issuer": "https://second.example" });
  expect((await visitor.get("/methods/1")).text).toContain("sub values keep their prefix");

  await author.admin("PATCH", "/settings", { dual_control: true });
  const held = (await author.admin("PATCH", "/methods/1", { config: JOB })).body;
  expect(held.warnings.join()).toMatch(KEEPS_PREFIX);
  expect((await visitor.get(`/approvals/${held.id}`)).text).toMatch(KEEPS_PREFIX);
  expect((await adminCli(world.service)(`approvals get ${held.id}`)).stderr).toMatch(KEEPS_PREFIX);
});

it("warns on both of two connections that share an audience, until one has its own", async () => {
  const { client, service } = await startWorld();
  const sharedWith = (name) => [expect.stringContaining(`shares its audience with ${name}.`)];
  const first = await client.createConnection({ name: "first" });
  const fields = { name: "second", audience: first.audience };
  expect(first.warnings).toBeUndefined();
  expect((await client.admin("POST", "/app-connections/validate", fields)).body.warnings).toEqual(
    sharedWith("first"),
  );
  const second = await client.createConnection(fields);
  const listed = async () =>
    (await client.admin("GET", "/app-connections")).body.items.map(({ warnings }) => warnings);
  expect([second.warnings, ...(await listed())]).toEqual(["first", "second", "first"].map(sharedWith));
  expect((await (await signedIn(service)).get("/connections/1")).text).toContain(
    "shares its audience with second",
  );

  await client.admin("PATCH", "/app-connections/2", { ...second, audience: "another" });
  expect(await listed()).toEqual([undefined, undefined]);
  const input =
    "app_connections: [{name: a, audience: same}, {name: b, audience: same}, {name: c}, {name: d}]";
  const { stderr } = await adminCli(service)("apply -f - --dry-run", { input });
  expect(stderr.trim().split("\n")).toEqual([...sharedWith("b"), ...sharedWith("a")]);
});

it("does not warn of the audience that all connections for Tokenferry itself must have", async () => {
  const { client, issuer } = await startWorld();
  const create = () => client.createConnection({ audience: `${issuer}/workload-identity` });
  expect([(await create()).warnings, (await create()).warnings]).toEqual([undefined, undefined]);
});

it("splits typed scopes at commas, and keeps one in a JSON list with a warning", async () => {
  const { client, service } = await startWorld();
  const cli = adminCli(service);
  expect((await cli.json("app-connections create --name typed --scopes read,write")).scopes).toEqual([
    "read",
    "write",
  ]);
  const visitor = await signedIn(service);
  await visitor.fill("/connections/new", { name: "in-console", scopes: "read, write" });
  expect((await client.admin("GET", "/app-connections/2")).body.scopes).toEqual(["read", "write"]);

  const scopes = ["ou=ops,dc=example"];
  const connection = await client.createConnection({ scopes });
  const method = await client.createMethod("oidc_generic", JOB, { app_connection_id: connection.id, scopes });
  for (const record of [connection, method])
    expect(record).toMatchObject({ scopes, warnings: [expect.stringContaining("counts as one scope")] });
  await visitor.fill(`/connections/${connection.id}/edit`, { description: "Its scopes are not touched." });
  expect((await client.admin("GET", `/app-connections/${connection.id}`)).body).toMatchObject({
    version: 2,
    scopes,
  });
});

it("splits the scopes that a login asks for at commas, but for one that is granted whole", async () => {
  const world = await startWorld({ oidc: startOidcIssuer });
  const { id } = await world.client.createConnection({
    scopes: ["read", "write", "purge", "ou=ops,dc=example"],
  });
  const method = await methodFor(world, oidc, {}, { app_connection_id: id });
  const granted = async (scope) => {
    const { status, body } = await world.client.login({
      method_id: method.id,
      scope,
      ...(await oidc.credential(world)),
    });
    return body.scope ?? status;
  };
  expect(
    await Promise.all(["read,write", "read, write", "ou=ops,dc=example", "read,admin", ","].map(granted)),
  ).toEqual(["read write", "read write", "ou=ops,dc=example", 401, 401]);
});
