import { once } from "node:events";
import { request } from "node:http";
import { describe, expect, it, vi } from "vitest";
import { startKubernetes } from "../../../cli/demo/stand-ins/kubernetes.ts";
import { listenOnLoopback } from "../../../cli/demo/stand-ins/loopback.ts";
import { startOidcIssuer } from "../../../cli/demo/stand-ins/oidc.ts";
import { createSigningKey } from "../../../cli/demo/stand-ins/signing-keys.ts";
import { startSpiffe } from "../../../cli/demo/stand-ins/spiffe.ts";
import { forThisTest } from "../../support/lifetime.ts";
import { advice, startWorld } from "../../support/provider-world.ts";
import { resign } from "../../support/tokens.ts";
import { k8sByKeys, methodFor, oidc, spiffe } from "../../support/workloads.ts";

async function start(options = {}) {
  const world = await startWorld({ oidc: startOidcIssuer }, options);
  const method = await methodFor(world, oidc);
  const signedWith = async (key) => ({ oidc_token: await resign(await oidc.token(world), key) });
  const logIn = async (key = world.oidc.keys.current) => world.client.verdict(method, await signedWith(key));
  return { ...world, method, logIn };
}

// hashicorp/vault#11611
describe("an issuer that rotates keys served with a seven-day max-age", () => {
  it("has its new key accepted at once", async () => {
    const world = await start();
    expect(await world.logIn()).toBe("200");
    expect(await world.logIn(await world.oidc.keys.add())).toBe("200");
  });

  it("has its removed key refused after ten minutes", async () => {
    const world = await start();
    const old = world.oidc.keys.current;
    expect(await world.logIn(old)).toBe("200");
    await world.oidc.keys.add();
    world.oidc.keys.remove(old);
    world.clock.advance({ minutes: 10, seconds: 1 });
    expect(await world.logIn(old)).toBe("401 unknown_key");
  });

  it("is asked about unknown key ids at most every ten seconds", async () => {
    const world = await start();
    await world.logIn();
    for (let count = 0; count < 5; count++) {
      expect(await world.logIn(await createSigningKey("ES256"))).toBe("401 unknown_key");
    }
    expect(world.oidc.keyFetches()).toBe(2);

    const added = await world.oidc.keys.add();
    world.clock.advance({ seconds: 11 });
    expect(await world.logIn(added)).toBe("200");
    expect(world.oidc.keyFetches()).toBe(3);
  });
});

it("revokes every SPIFFE key when the bundle is emptied, within its refresh hint", async () => {
  const world = await startWorld({ spiffe: startSpiffe });
  const method = await methodFor(world, spiffe);
  expect(await world.client.verdict(method, await spiffe.credential(world))).toBe("200");
  world.spiffe.keys.remove(world.spiffe.keys.current);
  world.clock.advance({ seconds: world.spiffe.bundle().spiffe_refresh_hint + 1 });
  expect(await world.client.verdict(method, await spiffe.credential(world))).toBe("401 unknown_key");
});

// hashicorp/vault#27343
describe.each([404, 200])("a key URL that answers %i with a web page", (status) => {
  function breakKeyUrl({ oidc }) {
    const page = () =>
      new Response("<html>Oops</html>", { status, headers: { "content-type": "text/html" } });
    oidc.misbehave((request) => (request.url === oidc.jwksUri ? page() : undefined));
  }

  it("gives a retryable 503 without the page on a cold cache, and then recovers", async () => {
    const world = await start();
    breakKeyUrl(world);
    const reply = await world.client.attempt(world.method, await oidc.credential(world));
    expect(reply).toMatchObject({ status: 503, log: { reason: "issuer_unavailable" } });
    expect(reply.text + JSON.stringify(reply.log)).not.toContain("Oops");

    world.oidc.recover();
    world.clock.advance({ seconds: Number(reply.headers.get("retry-after")) });
    expect(await world.logIn()).toBe("200");
  });

  it("leaves the last good keys in use for 24 hours, on a new instance too", async () => {
    const world = await start();
    await world.logIn();
    breakKeyUrl(world);
    world.clock.advance({ hours: 12 });
    expect(await world.logIn()).toBe("200");
    await world.service.restart();
    world.clock.advance({ hours: 11, minutes: 59 });
    expect(await world.logIn()).toBe("200");
    world.clock.advance({ minutes: 2 });
    expect(await world.logIn()).toBe("503 issuer_unavailable");
  });

  it("does not blame a workload whose new key could not be fetched", async () => {
    const world = await start();
    await world.logIn();
    breakKeyUrl(world);
    expect(await world.logIn(await world.oidc.keys.add())).toBe("503 issuer_unavailable");
  });
});

// aws/containers-roadmap#2234
it("names an unreachable discovered key URL, and lets the admin override it or paste the keys", async () => {
  const unreachable = await forThisTest(listenOnLoopback(() => () => new Response()));
  unreachable.misbehave(() => "drop");
  const world = await start({ discovery: { jwks_uri: `${unreachable.url}/keys` } });
  const credential = await oidc.credential(world);

  const reply = await world.client.attempt(world.method, credential);
  expect(reply).toMatchObject({ status: 503, log: { reason: "issuer_unavailable" } });
  expect(advice(reply)).toContain(new URL(unreachable.url).host);

  for (const cure of [{ jwks_uri: world.oidc.jwksUri }, { jwks: world.oidc.keys.jwks() }]) {
    expect(await world.client.verdict(await methodFor(world, oidc, cure), credential)).toBe("200");
  }
});

it("keeps apart the keys of two clusters that share an issuer name", async () => {
  const starters = { kubernetes: startKubernetes, other: startKubernetes };
  const ours = await startWorld(starters, { issuer: "https://kubernetes.default.svc" });
  const theirs = { ...ours, kubernetes: ours.other };
  const ourMethod = await methodFor(ours, k8sByKeys, { jwks_uri: ours.kubernetes.jwksUri });
  const theirMethod = await methodFor(theirs, k8sByKeys, { jwks_uri: theirs.kubernetes.jwksUri });
  const theirToken = await k8sByKeys.credential(theirs);
  expect(await ours.client.verdict(theirMethod, theirToken)).toBe("200");
  expect(await ours.client.verdict(ourMethod, theirToken)).toBe("401 unknown_key");
});

// panva/jose#509, on Node
it("finishes 19 logins on one key fetch when the login that began it is cancelled", async () => {
  const world = await start();
  const gate = Promise.withResolvers();
  world.oidc.misbehave(({ url }) => (url === world.oidc.jwksUri ? gate.promise : undefined));
  const body = JSON.stringify({ method_id: world.method.id, ...(await oidc.credential(world)) });
  const path = "/workload-identity/login";

  // Not through fetch, which would open a spare connection, and the server's stop would wait 15 s for that.
  const cancel = new AbortController();
  const options = { method: "POST", agent: false, signal: cancel.signal };
  const first = once(request(world.issuer + path, options).end(body), "response");
  await vi.waitFor(() => expect(world.oidc.keyFetches()).toBe(1), { timeout: 4000 });
  const others = Array.from({ length: 19 }, () => world.client.send(path, { method: "POST", body }));
  cancel.abort();
  await expect(first).rejects.toThrow(/abort/);
  gate.resolve(undefined);

  expect((await Promise.all(others)).map(({ status }) => status)).toEqual(Array(19).fill(200));
  expect(world.oidc.keyFetches()).toBe(1);
});
