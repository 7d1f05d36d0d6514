import { createHash } from "node:crypto";
import { decodeJwt } from "jose";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { startKubernetes } from "../../../../cli/demo/stand-ins/kubernetes.ts";
import { startProvider } from "../../../../cli/kubernetes/csi/server.ts";
import { VolumeTokens } from "../../../../cli/kubernetes/csi/volume-tokens.ts";
import { secretsApi } from "../../../../examples/secrets-api.ts";
import { serve } from "../../../support/client-world.ts";
import { createClock } from "../../../support/clock.ts";
import { forThisTest } from "../../../support/lifetime.ts";
import { startTestService } from "../../../support/service.ts";
import { k8sByKeys, methodFor } from "../../../support/workloads.ts";
import { connectDriver, mountRequest, podOf, socketPath } from "./driver.ts";

const API = "urn:example:secrets";
const DB = { secrets: "[db]" };

/** The service and the example API are real, the cluster is a stand-in, and all share a clock that the test moves. */
async function setUp({ methodFields = {}, secretsAudience = undefined, hasApi = true } = {}) {
  const clock = createClock();
  const { now } = clock;
  const service = await forThisTest(startTestService({ now }));
  const { client, issuer } = service;
  const world = { client, issuer, kubernetes: await forThisTest(startKubernetes({ now })) };
  const connection = await client.createConnection({ audience: API, scopes: ["secrets:db", "secrets:gone"] });
  const aws = await client.createConnection({ audience: "sts.amazonaws.com" });
  const method = await methodFor(
    world,
    k8sByKeys,
    {},
    { app_connection_id: connection.id, other_app_connection_ids: [aws.id], ...methodFields },
  );
  const secrets = new Map([
    ["db", "hunter2"],
    ["mail", "not-for-ledger"],
  ]);
  const api = await serve(secretsApi(secrets, { issuer, audience: API, now }).fetch);
  const gate = await serve(async (request) =>
    fetch(issuer + new URL(request.url).pathname, {
      method: "POST",
      headers: { "content-type": request.headers.get("content-type") },
      body: await request.text(),
    }),
  );

  const [socket, logs] = [socketPath(), []];
  const settings = { url: gate.url, audience: issuer, fetch, now, log: (entry) => logs.push(entry) };
  const secretsSettings = hasApi
    ? { url: `${api.url}/secrets`, audience: secretsAudience, fetch }
    : undefined;
  await forThisTest(startProvider({ ...settings, secretsApi: secretsSettings }, { socket }));
  const driver = connectDriver(socket);

  const podToken = (changes = {}) => k8sByKeys.token(world, changes);
  const own = await podToken();
  const mount = (parameters = {}, token = own, pod = podOf(token)) =>
    driver.mount(mountRequest(pod, { [issuer]: token }, { clientId: method.client_id, ...parameters }));
  const logins = () => gate.requests.length;
  return {
    ...world,
    world,
    clock,
    method,
    aws,
    secrets,
    api,
    gate,
    logs,
    driver,
    podToken,
    own,
    mount,
    logins,
  };
}

describe("files", () => {
  it("are the pod's token and its secrets, each with a mode and a version", async () => {
    const { mount, own, logs } = await setUp();
    const { reply, files, versions } = await mount({
      tokenFile: "auth/jwt",
      fileMode: "0440",
      scope: "secrets:db",
      secrets: "- { name: db, file: db/password }",
    });
    expect(reply.files.map(({ path, mode }) => [path, mode])).toEqual([
      ["auth/jwt", 0o440],
      ["db/password", 0o440],
    ]);
    expect(Object.keys(versions)).toEqual(["auth/jwt", "db/password"]);
    expect(files["db/password"]).toBe("hunter2");
    expect(decodeJwt(files["auth/jwt"])).toMatchObject({
      aud: API,
      scope: "secrets:db",
      workload: { pod_uid: podOf(own).uid },
    });
    expect(logs).toMatchObject([
      { event: "mount", outcome: "mounted", namespace: "ledger", pod: "api-0", files: 2, token: "new" },
    ]);
    expect((await mount({ ...DB, mountToken: "false" })).files).toEqual({ db: "hunter2" });
  });

  it("follow a secret at the next poll, with a version that says nothing of it", async () => {
    const { mount, secrets, podToken } = await setUp();
    const first = await mount(DB);
    expect((await mount(DB)).versions).toEqual(first.versions);
    expect((await mount(DB, await podToken({ pod: "api-1" }))).versions.db).not.toBe(first.versions.db);
    expect(createHash("sha256").update("hunter2").digest("hex")).not.toContain(first.versions.db);

    secrets.set("db", "hunter3");
    const second = await mount(DB);
    expect(second.files).toEqual({ token: first.files.token, db: "hunter3" });
    expect(second.versions.token).toBe(first.versions.token);
    expect(second.versions.db).not.toBe(first.versions.db);
  });

  it.each([
    [3600, 8],
    [600, 31],
    [300, 91],
  ])(
    "hold a token of %i s that outlasts each of three hours' polls, for %i logins",
    async (ttl, expected) => {
      const { mount, clock, podToken, logins, logs } = await setUp({
        methodFields: { token_ttl_seconds: ttl },
      });
      let token: string;
      for (let minute = 0; minute <= 180; minute += 2) {
        // As the kubelet does, at 80% of an hour.
        if (minute % 48 === 0) token = await podToken();
        const { files } = await mount({}, token);
        expect(decodeJwt(files.token).exp - clock.now() / 1000).toBeGreaterThan(299);
        clock.advance({ minutes: 2 });
      }
      expect(logins()).toBe(expected);
      expect(logs.filter(({ warning }) => warning)).toEqual([]);
    },
  );

  it("come with a warning in the log if the token is too short for the polls", async () => {
    const { mount, logs } = await setUp({ methodFields: { token_ttl_seconds: 299 } });
    await mount();
    expect(logs[0].warning).toContain("Raise the method's token_ttl_seconds");
  });
});

describe("the cache", () => {
  it("shares one login among mounts of a volume, and none among pods or parameters", async () => {
    const { mount, podToken, logins, driver, own, issuer, method } = await setUp();
    const together = await Promise.all([mount(), mount(), mount()]);
    const tokens = { other: await podToken({ audiences: ["other"] }), [issuer]: own };
    const later = await driver.mount(mountRequest(podOf(own), tokens, { clientId: method.client_id }));
    expect(new Set([...together, later].map(({ files }) => files.token)).size).toBe(1);
    expect(logins()).toBe(1);

    const otherPod = await podToken({ pod: "api-1" });
    expect(decodeJwt((await mount({}, otherPod)).files.token).workload.pod).toBe("api-1");
    expect(decodeJwt((await mount({ scope: "secrets:gone" })).files.token).scope).toBe("secrets:gone");
    expect((await mount()).files).toEqual(later.files);
    expect(logins()).toBe(3);
  });

  it("gives nothing for a known pod's uid without its token, and loses nothing by that", async () => {
    const { mount, own, podToken, logins, api, clock } = await setUp();
    const pod = podOf(own);
    const ofNeighbour = await podToken({ pod: "api-1" });
    const badlySigned = own.replace(/[^.]+$/, ofNeighbour.split(".")[2]);
    const [{ files }, meanwhile] = await Promise.all([mount(DB), mount(DB, badlySigned)]);
    expect(meanwhile.failure).toMatch(/^PERMISSION_DENIED: Login refused/);
    expect((await mount(DB, badlySigned)).failure).toMatch(/^PERMISSION_DENIED: Login refused/);

    const notBound = /^UNAUTHENTICATED: The token is not bound to the pod/;
    expect((await mount(DB, ofNeighbour, pod)).failure).toMatch(notBound);
    expect((await mount(DB, await podToken({ pod: undefined }), pod)).failure).toMatch(notBound);
    expect((await mount(DB, own, { ...pod, namespace: "billing" })).failure).toMatch(notBound);
    for (const token of ["", "nonsense", await podToken({ audiences: ["vault"] })])
      expect((await mount(DB, token, pod)).failure).toMatch(
        /^UNAUTHENTICATED: The pod's token is not a JWT for/,
      );
    expect([logins(), api.requests.length]).toEqual([3, 1]);

    clock.advance({ seconds: 5 });
    expect((await mount(DB)).files).toEqual(files);
  });

  it("gives nothing for a pod token that has expired since", async () => {
    const { mount, clock } = await setUp({ methodFields: { token_ttl_seconds: 43_200 } });
    expect((await mount()).files).toHaveProperty("token");
    clock.advance({ minutes: 70 });
    expect((await mount()).failure).toMatch(/^PERMISSION_DENIED: .* The credential expired at/);
  });

  it("replaces a token that the API rejects, once for each mount", async () => {
    const { mount, api, logins } = await setUp();
    const { token } = (await mount(DB)).files;
    const rejection = () => new Response(null, { status: 401 });
    api.misbehave(({ headers }) => (headers.get("authorization").endsWith(token) ? rejection() : undefined));
    const { files } = await mount(DB);
    expect(files.db).toBe("hunter2");
    expect(files.token).not.toBe(token);

    api.misbehave(rejection);
    expect((await mount(DB)).failure).toMatch(/^PERMISSION_DENIED: The secrets API answered 401 .* audience/);
    expect(logins()).toBe(3);
  });

  it("is bounded, and drops the volume that was used longest ago", async () => {
    const access_token = `e30.e30.${"s".repeat(500_000)}`;
    const fetch = async () => Response.json({ access_token, expires_in: 3600 });
    const tokens = new VolumeTokens({ url: "http://127.0.0.1", fetch, now: Date.now });
    const podToken = { jwt: "e30.e30.s", expiresAt: Number.POSITIVE_INFINITY };
    for (let volume = 0; volume < 17; volume++) await tokens.renew(String(volume), podToken, { methodId: 1 });
    expect(await tokens.cached("0", podToken)).toBeUndefined();
    expect(await tokens.cached("1", podToken)).toHaveLength(access_token.length);
  });
});

describe("where tokens go", () => {
  it("is not for a parameter or a redirect to say", async () => {
    const { mount, api, gate } = await setUp();
    const elsewhere = await serve(() => new Response("x"));
    for (const name of ["url", "secretsUrl", "audience"])
      expect((await mount({ ...DB, [name]: elsewhere.url })).failure).toMatch(
        /^INVALID_ARGUMENT: .* is not a field here/,
      );
    const redirect = () => Response.redirect(elsewhere.url, 307);
    api.misbehave(redirect);
    expect((await mount(DB)).failure).toMatch(/^FAILED_PRECONDITION: .* 307 .* No redirect is followed/);
    gate.misbehave(redirect);
    expect((await mount()).failure).toMatch(/^FAILED_PRECONDITION: .* answered 307/);
    expect(elsewhere.requests).toEqual([]);
  });

  it("is one path segment for each name", async () => {
    const { mount, api } = await setUp();
    api.misbehave(() => new Response("x"));
    const segments = {
      "a/b": "a%2Fb",
      "%2e%2e": "%252e%252e",
      "?x=1#y": "%3Fx%3D1%23y",
      "a\\b": "a%5Cb",
      "...": "...",
      "é 🔑": "%C3%A9%20%F0%9F%94%91",
    };
    await mount({ secrets: JSON.stringify(Object.keys(segments).map((name, file) => ({ name, file }))) });
    expect(api.requests.map(({ url }) => url.href).sort()).toEqual(
      Object.values(segments)
        .map((segment) => `${api.url}/secrets/${segment}`)
        .sort(),
    );
  });

  it("is never the secrets API, for a token of another connection than --secrets-audience", async () => {
    const { mount, api, world, aws } = await setUp({ secretsAudience: API });
    const { client_id } = await methodFor(world, k8sByKeys, {}, { app_connection_id: aws.id });
    expect((await mount({ ...DB, clientId: client_id })).failure).toMatch(
      /^PERMISSION_DENIED: .* The resource must be/,
    );
    expect(decodeJwt((await mount({ resource: aws.audience })).files.token).aud).toBe(aws.audience);
    expect(api.requests).toEqual([]);
    expect((await mount(DB)).files.db).toBe("hunter2");
  });
});

describe("a secret's reply", () => {
  const typed = (body, type: string) => new Response(body, { headers: { "content-type": type } });

  it("is mounted byte for byte, or from the field that is named", async () => {
    const { mount, api } = await setUp();
    const bytes = Buffer.from([0xff, 0xfe, 0, 0x80, 10]);
    api.misbehave(() => typed(bytes, "application/octet-stream"));
    expect((await mount(DB)).reply.files[1].contents).toEqual(bytes);
    api.misbehave(() => Response.json({ value: "", pem: " é\r\n" }));
    const { files } = await mount({ secrets: "[db, { name: db, file: pem, field: pem }]" });
    expect(files).toMatchObject({ db: "", pem: " é\r\n" });
    // One for each mount, so that a secret's files are of one version.
    expect(api.requests).toHaveLength(2);
  });

  it("fails the whole mount if it is no secret, and is not quoted", async () => {
    const { mount, api, logs } = await setUp();
    expect((await mount({ secrets: "[db, mail]" })).failure).toMatch(
      /^PERMISSION_DENIED: .* 403 for the secret "mail"/,
    );
    expect((await mount({ secrets: "[db, gone]" })).failure).toMatch(
      /^NOT_FOUND: .* 404 for the secret "gone"/,
    );
    for (const [reply, failure] of [
      [typed("<p>hunter2", "text/html"), /^FAILED_PRECONDITION: .* but not as application\/json/],
      [Response.json({ password: "hunter2" }), /^FAILED_PRECONDITION: .* no text in "value"/],
      [Response.json({ value: "hunter2\ud800" }), /^FAILED_PRECONDITION: .* no text in "value"/],
      [typed('{"value": "hunter2', "application/json"), /^FAILED_PRECONDITION: .* no text in "value"/],
      [new Response(null, { status: 204 }), /^FAILED_PRECONDITION: .* 204/],
      [new Response("x".repeat(2 ** 20 + 1)), /^RESOURCE_EXHAUSTED: .* more than 1 MiB/],
      [new Response("hunter2", { status: 503 }), /^UNAVAILABLE: .* 503/],
      [new Response("hunter2", { status: 429 }), /^UNAVAILABLE: .* 429/],
      ["drop", /^UNAVAILABLE: The secrets API .* could not be reached/],
    ]) {
      api.misbehave(() => reply);
      expect((await mount(DB)).failure).toMatch(failure);
    }
    expect(JSON.stringify(logs)).not.toMatch(/hunter2|eyJ/);
  });

  it("fits the driver's 4 MiB together with the others, or is refused", async () => {
    const { mount, api } = await setUp();
    const secrets = JSON.stringify(
      [...Array(64).keys()].map((at) => ({ name: "db", file: String(at).padEnd(200, "x") })),
    );
    api.misbehave(() => new Response("x".repeat(62_500)));
    expect((await mount({ secrets })).reply.files).toHaveLength(65);
    api.misbehave(() => new Response("x".repeat(62_501)));
    expect((await mount({ secrets })).failure).toMatch(
      /^RESOURCE_EXHAUSTED: The secrets pass 4 MB.* a class of its own/,
    );
  });
});

describe("while the secrets API is slow", () => {
  /** The API answers for the secret "slow" only after `release()`. */
  async function setUpSlow() {
    const all = await setUp();
    const { promise, resolve: release } = Promise.withResolvers();
    onTestFinished(() => release());
    const slow = () => promise.then(() => new Response("x"));
    all.api.misbehave(({ url }) => (String(url).endsWith("/slow") ? slow() : undefined));
    return { ...all, release };
  }
  const SLOW = { secrets: "[slow]" };

  it("a pod's volumes take turns, and hold up neither its token nor another pod", async () => {
    const { mount, podToken, api, release } = await setUpSlow();
    const waiting = ["a", "b", "c", "d"].map((tokenFile) => mount({ ...SLOW, tokenFile }));
    await vi.waitFor(() => expect(api.requests).toHaveLength(1));
    expect((await mount()).files).toHaveProperty("token");
    expect((await mount(DB, await podToken({ pod: "api-1" }))).files.db).toBe("hunter2");
    expect(api.requests).toHaveLength(2);
    release();
    for (const { files } of await Promise.all(waiting)) expect(files.slow).toBe("x");
  });

  it("a namespace's pods take turns, but not for a token or a refusal", async () => {
    const { mount, podToken, api, release, own } = await setUpSlow();
    const tokens = await Promise.all(["a", "b", "c", "d"].map((pod) => podToken({ pod })));
    const waiting = tokens.map((token) => mount(SLOW, token));
    await vi.waitFor(() => expect(api.requests).toHaveLength(3));
    expect((await mount()).files).toHaveProperty("token");
    expect((await mount(DB, own.replace(/[^.]+$/, "AAAA"))).failure).toMatch(/^PERMISSION_DENIED/);
    expect(api.requests).toHaveLength(3);
    release();
    for (const { files } of await Promise.all(waiting)) expect(files.slow).toBe("x");
  });

  it("a call that the driver gave up does no work", async () => {
    const { mount, driver, own, issuer, method, logs, logins, api, release } = await setUpSlow();
    const first = mount(SLOW);
    await vi.waitFor(() => expect(api.requests).toHaveLength(1));
    const request = mountRequest(podOf(own), { [issuer]: own }, { clientId: method.client_id, ...DB });
    await driver.mount(request, { deadline: Date.now() + 500 });
    await vi.waitFor(() => expect(logs).toMatchObject([{ outcome: "cancelled" }]));
    release();
    await Promise.all([first, mount(SLOW)]);
    expect([logins(), api.requests.length]).toEqual([1, 2]);
  });

  it("a mount that has failed keeps its turn until its other calls end", async () => {
    const { mount, api, logs, release } = await setUpSlow();
    const failing = mount({ secrets: "[gone, slow]" });
    await vi.waitFor(() => expect(api.requests).toHaveLength(2));
    await mount();
    expect(logs).toMatchObject([{ outcome: "mounted" }]);
    release();
    expect((await failing).failure).toMatch(/^NOT_FOUND/);
  });
});

it("sends a small reply ahead of large ones that were asked for earlier, and are not ready", async () => {
  const { mount, api, podToken } = await setUp();
  const order = [];
  const tokens = await Promise.all([..."abcdefghijkl"].map((pod) => podToken({ pod })));
  await mount();
  api.misbehave(() => new Response("x".repeat(500_000)));
  const secrets = JSON.stringify([..."12345678"].map((file) => ({ name: "db", file })));
  const large = tokens.map((token) => mount({ secrets }, token).then(() => order.push("large")));
  await Promise.race(large);
  await Promise.all([mount().then(() => order.push("small")), ...large]);
  expect(order.indexOf("small")).toBeLessThan(8);
});

describe("a failure", () => {
  it("comes before any login for a token or a request that is too large", async () => {
    const { mount, own, logins, method } = await setUp();
    expect((await mount({}, own.padEnd(16_385, "A"))).failure).toMatch(
      /^UNAUTHENTICATED: .* longer than 16384/,
    );
    const clientId = method.client_id.padEnd(256 * 1024);
    expect((await mount({ clientId })).failure).toMatch(/^RESOURCE_EXHAUSTED: .* larger than max/);
    expect(logins()).toBe(0);
  });

  it("says how to cure the driver's or the provider's set-up", async () => {
    const { driver, mount, own, issuer, logins } = await setUp({ hasApi: false });
    for (const tokens of [{}, { vault: own }])
      expect((await driver.mount(mountRequest(podOf(own), tokens, {}))).failure).toContain(
        `FAILED_PRECONDITION: The driver sent no token of the pod for the audience ${issuer}. Add that audience to spec.tokenRequests`,
      );
    expect((await driver.mount({ attributes: "{}" })).failure).toMatch(
      /^FAILED_PRECONDITION: .* podInfoOnMount/,
    );
    expect((await driver.mount({})).failure).toBe("INVALID_ARGUMENT: The attributes must be a JSON object.");
    expect((await mount(DB)).failure).toMatch(/^FAILED_PRECONDITION: .* no --secrets-url/);
    expect(logins()).toBe(0);
  });

  it("can be retried when the service is down, and is not remembered", async () => {
    const { mount, gate } = await setUp();
    gate.misbehave(() => new Response(null, { status: 503 }));
    expect((await mount()).failure).toBe("UNAVAILABLE: Tokenferry answered 503.");
    gate.recover();
    expect((await mount()).files).toHaveProperty("token");
  });

  it("comes after 25 s at the latest, when each call is only slow", async () => {
    const { mount, gate, api } = await setUp();
    vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
    onTestFinished(() => vi.useRealTimers());
    for (const server of [gate, api]) server.misbehave(() => void vi.advanceTimersByTime(13_000));
    expect((await mount(DB)).failure).toMatch(/^UNAVAILABLE: .* more than 25 s/);
  });

  it("repeats no token that was put in a parameter, and survives broken Unicode", async () => {
    const { mount, own, logs } = await setUp();
    const cases = [
      { [own]: "x" },
      { clientId: own },
      { tokenFile: own },
      { secrets: `[${own.slice(0, 250)}]` },
      { secrets: `"${own}` },
      { "\ud800": "x" },
    ];
    const failures = await Promise.all(cases.map(async (parameters) => (await mount(parameters)).failure));
    for (const failure of failures) expect(failure).toMatch(/^(INVALID_ARGUMENT|PERMISSION_DENIED): /);
    expect(JSON.stringify([failures, logs])).not.toContain("eyJ");
  });
});
