import { randomBytes, randomInt, randomUUID } from "node:crypto";
import { afterAll, beforeAll, expect, it, vi } from "vitest";
import { startOidcIssuer } from "../../../../cli/demo/stand-ins/oidc.ts";
import { createVisitor } from "../../../support/console.ts";
import { createKv } from "../../../support/kv.ts";
import { clientWith, postForm } from "../../../support/oauth.ts";
import { startWorker, untilReadsKv } from "../../../support/worker.ts";
import { methodFor, oidc } from "../../../support/workloads.ts";

const kv = createKv();
const world = {};
const junk = () => `tfa_${randomBytes(32).toString("hex")}`;
const bearer = (token: string) => ({ authorization: `Bearer ${token}` });
const callsSoFar = () => world.worker.logs().filter(({ event }) => event === "config_called").length;

function forgedToken() {
  const parts = [
    { typ: "at+jwt", alg: "RS256", kid: world.kid },
    { iss: world.issuer, exp: 4e9, method_id: 1, app_connection_id: 1, jti: randomUUID() },
  ];
  return `${parts.map((part) => Buffer.from(JSON.stringify(part)).toString("base64url")).join(".")}.${junk()}`;
}

const JUNK = [
  [401, (client) => client.admin("GET", "/methods", undefined, bearer(junk()))],
  [401, (client) => client.admin("GET", "/methods", undefined, bearer(forgedToken()))],
  [401, () => createVisitor(world.worker).fill("/sign-in", { token: junk() })],
  [404, () => createVisitor(world.worker).get("/sso/callback?code=a&state=a")],
  [401, (client) => postForm(client, "/oauth/introspect", { token: junk() }, bearer(forgedToken()))],
  [200, (client) => postForm(client, "/oauth/revoke", { token: forgedToken() })],
  [401, (client) => client.login({ method_id: randomInt(1e6, 1e9), oidc_token: "x" })],
  [401, (client) => client.login({ client_id: randomUUID(), oidc_token: "x" })],
  [404, (client) => client.send(`/issuers/${randomUUID()}/openid/v1/jwks`)],
  [200, (client) => client.send("/.well-known/jwks.json")],
];

async function sendJunk(times: number) {
  await Promise.all(
    JUNK.map(async ([status, send]) => {
      for (let n = 0; n < times; n++) expect((await send(world.client)).status, String(send)).toBe(status);
    }),
  );
}

beforeAll(async () => {
  const worker = await startWorker({
    instances: [{ entry: "test/functions/runtime/worker/counting-worker.ts" }],
    kv,
  });
  const { client, issuer } = worker;
  Object.assign(world, { worker, client, issuer, oidc: await startOidcIssuer() });
  world.kid = (await client.send("/.well-known/jwks.json")).body.keys[0].kid;
  await untilReadsKv(client, kv);
});
afterAll(async () => {
  await world.worker.stop();
  await world.oidc.stop();
});

it("a warm login does not call the configuration object", async () => {
  const method = await methodFor(world, oidc);
  const credential = await oidc.credential(world);
  await vi.waitFor(() => expect(kv.writes().at(-1)).toBe("kv/filled-at"), { timeout: 30_000 });
  await vi.waitFor(() => expect([...kv.held.values()].join()).toContain(method.client_id), 30_000);
  const before = callsSoFar();
  expect(before).toBeGreaterThan(0);
  for (let n = 0; n < 5; n++) expect(await world.client.verdict(method, credential)).toBe("200");
  expect(callsSoFar()).toBe(before);
});

it("junk on every public route calls the configuration object 20 times, and then four times a second", async () => {
  const [before, startedAt] = [callsSoFar(), Date.now()];
  await sendJunk(25);
  expect(callsSoFar() - before).toBeLessThanOrEqual(20 + (4 * (Date.now() - startedAt)) / 1000 + 1);
});

it("during a flood, a new admin disables a method, and is locked out as soon as it is deleted", async () => {
  const { client, worker } = world;
  const flood = sendJunk(8);
  const method = await methodFor(world, oidc);
  const credential = await oidc.credential(world);
  expect(await client.verdict(method, credential)).toBe("200");

  const admin = (await client.admin("POST", "/admins", { name: "on-call", role: "admin" })).body;
  const onCall = clientWith({ target: worker }, admin.token);
  expect((await onCall.admin("PATCH", `/methods/${method.id}`, { disabled: true })).status).toBe(200);
  expect(await client.verdict(method, credential)).toBe("401 method_disabled");
  await client.admin("DELETE", `/admins/${admin.id}`);
  expect((await onCall.admin("GET", "/methods")).status).toBe(401);
  await flood;
});
