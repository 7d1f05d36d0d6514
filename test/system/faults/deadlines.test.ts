import { expect, it, onTestFinished, vi } from "vitest";
import { startOidcIssuer } from "../../../cli/demo/stand-ins/oidc.ts";
import { signedIn } from "../../support/console.ts";
import { startDeployment } from "../../support/in-process.ts";
import { forThisTest } from "../../support/lifetime.ts";
import { postForm } from "../../support/oauth.ts";
import { methodFor, oidc } from "../../support/workloads.ts";

async function setUp() {
  const deployment = await startDeployment();
  const world = {
    ...deployment,
    ...deployment.startInstance(),
    oidc: await forThisTest(startOidcIssuer({ now: deployment.clock.now })),
  };
  const method = await methodFor(world, oidc, { single_use: true });
  return { ...world, method, credential: await oidc.credential(world, { claims: { jti: "once" } }) };
}

/** Holds the first matching call past the deadline, takes the reply, and then lets the abandoned work run out. */
async function replyWhileHeld(owner, name: string, matches, deadlineMs: number, request) {
  const original = owner[name].bind(owner);
  const [reached, released] = [Promise.withResolvers(), Promise.withResolvers()];
  const spy = vi.spyOn(owner, name).mockImplementation(async (...args) => {
    if (matches(...args)) {
      spy.mockRestore();
      reached.resolve();
      await released.promise;
    }
    return original(...args);
  });
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  onTestFinished(() => vi.useRealTimers());

  const reply = request();
  await reached.promise;
  await vi.advanceTimersByTimeAsync(deadlineMs - 1);
  expect(await Promise.race([reply, "waiting"])).toBe("waiting");
  await vi.advanceTimersByTimeAsync(1);
  await reply;
  vi.useRealTimers();
  released.resolve();
  await new Promise((resolve) => setTimeout(resolve, 300));
  return reply;
}

it.each([
  ["its method", async ({ store }) => [store, "get", (key) => key.startsWith("config/method")]],
  ["the signer", async ({ services }) => [await services.keyRing.signingKey(), "sign", () => true]],
  ["its mark", async ({ store }) => [store, "commit", ([{ key }]) => key.startsWith("login/used/")]],
])("answers a login that waits for %s after 12 s, and uses nothing up", async (_name, held) => {
  const world = await setUp();
  const { client, method, credential } = world;
  const reply = await replyWhileHeld(...(await held(world)), 12_000, () =>
    client.login({ method_id: method.id, ...credential }),
  );
  expect([reply.status, reply.headers.get("retry-after")]).toEqual([503, "2"]);
  expect(await client.logEntry(reply)).toMatchObject({ reason: "deadline_passed", jti: null });
  expect((await client.admin("GET", `/refusals/${reply.body.request_id}`)).body.reason).toBe(
    "deadline_passed",
  );

  expect(await client.verdict(method, credential)).toBe("200");
  expect(await client.verdict(method, credential)).toMatch(/^401/);
});

it.each([
  [
    "the API",
    async ({ client }) =>
      () =>
        client.admin("POST", "/app-connections", { name: "late" }),
  ],
  [
    "the console",
    async ({ target }) => {
      const visitor = await signedIn(target);
      const page = await visitor.get("/connections/new");
      return () => visitor.submit(page, "/connections/new", { name: "late" });
    },
  ],
])("answers a change through %s after 25 s, and does not make it afterwards", async (_name, prepare) => {
  const world = await setUp();
  const request = await prepare(world);
  const reply = await replyWhileHeld(
    world.store,
    "get",
    (key) => key === "config/head/head",
    25_000,
    request,
  );
  expect(reply.status).toBe(503);
  expect(world.entries).toContainEqual(
    expect.objectContaining({ event: "request_failed", reason: "deadline_passed" }),
  );

  const names = async () =>
    (await world.client.admin("GET", "/app-connections")).body.items.map(({ name }) => name);
  expect(await names()).not.toContain("late");
  await request();
  expect(await names()).toContain("late");
});

it("answers a revocation after 25 s, in OAuth's shape", async () => {
  const { client, method, credential, store } = await setUp();
  const token = (await client.attempt(method, credential)).body.cv_jwt;
  const reply = await replyWhileHeld(
    store,
    "commit",
    () => true,
    25_000,
    () => postForm(client, "/oauth/revoke", { token }),
  );
  expect([reply.status, reply.body.error]).toEqual([503, "temporarily_unavailable"]);
});
