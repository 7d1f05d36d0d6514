import { createLocalJWKSet, decodeProtectedHeader, jwtVerify } from "jose";
import { expect, it, vi } from "vitest";
import { startOidcIssuer } from "../../../cli/demo/stand-ins/oidc.ts";
import { addKeyToFile } from "../../../functions/runtime/node/key-file.ts";
import { startServer } from "../../../functions/runtime/node/server.ts";
import { Outage } from "../../../shared/util/errors.ts";
import { runCli, scratchDir } from "../../support/cli.ts";
import { createClock } from "../../support/clock.ts";
import { startDeployment } from "../../support/in-process.ts";
import { keysIn } from "../../support/keys-in-kms.ts";
import { startKms } from "../../support/kms.ts";
import { forThisTest } from "../../support/lifetime.ts";
import { tokenFrom } from "../../support/oauth.ts";
import { methodFor, oidc } from "../../support/workloads.ts";

async function setUp() {
  const deployment = await startDeployment();
  const issuer = await forThisTest(startOidcIssuer({ now: deployment.clock.now }));
  const world = { ...deployment, ...deployment.startInstance(), oidc: issuer };
  const method = await methodFor(world, oidc, {}, { token_ttl_seconds: 43_200 });
  // As a function for one type is: it signs, and serves no JWKS.
  const signer = { ...world, ...deployment.startInstance({ publishesKeys: false }) };
  return {
    ...world,
    method,
    signer,
    signingKid: async (at = signer) => decodeProtectedHeader(await tokenFrom(at, method)).kid,
    jwks: () => world.client.send("/.well-known/jwks.json"),
    states: async () => (await world.client.admin("GET", "/keys")).body.items.map(({ state }) => state),
    async rotate(algorithm = undefined) {
      const { kid } = await addKeyToFile(deployment.keyFile, algorithm);
      deployment.clock.advance({ seconds: 5 });
      return kid;
    },
  };
}

// hashicorp/vault#9201
it("rotates with no failed verification, for a verifier that refetches only when its copy is too old", async () => {
  const world = await setUp();
  const { clock, method, signer, jwks, states } = world;
  let cached = { until: 0 };
  async function verify(token: string) {
    if (clock.now() >= cached.until) {
      const { body, headers } = await jwks();
      cached = {
        keys: createLocalJWKSet(body),
        until: clock.now() + Number(/max-age=(\d+)/.exec(headers.get("cache-control"))[1]) * 1000,
      };
    }
    return (await jwtVerify(token, cached.keys, { currentDate: new Date(clock.now()) })).protectedHeader.alg;
  }

  const issued = [];
  const seen = new Set();
  for (let step = 0; step < 120; step++) {
    if (step === 2) await world.rotate("RS256");
    for (const at of [world, signer]) {
      const token = await tokenFrom(at, method);
      issued.push({ token, at: clock.now(), alg: await verify(token) });
    }
    seen.add((await states()).join());
    clock.advance({ seconds: 7 });
  }
  const lastOfOldKey = issued.findLast(({ alg }) => alg === "ES256");
  clock.advance({ seconds: (lastOfOldKey.at - clock.now()) / 1000 + 43_199 });
  expect(await verify(lastOfOldKey.token)).toBe("ES256");
  expect([...seen]).toEqual(["active", "active,pending", "retiring,active"]);

  clock.advance({ minutes: 11 });
  expect([await states(), (await jwks()).body.keys.length]).toEqual([["retired", "active"], 1]);
});

it("does not sign with a key that no JWKS has shown, however long it has been deployed", async () => {
  const { signingKid, rotate, clock } = await setUp();
  const first = await signingKid();
  await rotate();
  await signingKid();
  clock.advance({ hours: 1 });
  expect(await signingKid()).toBe(first);
});

it("withdraws a key at once, and then signs with the next or not at all", async () => {
  const world = await setUp();
  const { signingKid, rotate, client, jwks, clock, method } = world;
  const compromised = await signingKid(world);
  const next = await rotate();
  expect((await client.admin("POST", `/keys/${compromised}/withdraw`)).body).toMatchObject({
    state: "withdrawn",
    warnings: [],
  });
  expect([await signingKid(world), (await jwks()).body.keys.map(({ kid }) => kid)]).toEqual([next, [next]]);
  clock.advance({ seconds: 5 });
  expect(await signingKid()).toBe(next);

  expect((await client.admin("POST", `/keys/${next}/withdraw`)).body.warnings).toHaveLength(1);
  expect(await client.verdict(method, await oidc.credential(world))).toBe("503 signer_unavailable");
  const fresh = await rotate();
  expect(await signingKid(world)).toBe(fresh);
});

it("does not bring a retired key back when its successor is withdrawn", async () => {
  const { rotate, states, clock, client } = await setUp();
  const second = await rotate();
  await states();
  clock.advance({ hours: 13 });
  await client.admin("POST", `/keys/${second}/withdraw`);
  expect(await states()).toEqual(["retired", "withdrawn"]);
});

it("keeps serving the JWKS while the store is down", async () => {
  const { jwks, store, clock } = await setUp();
  const { body } = await jwks();
  vi.spyOn(store, "get").mockRejectedValue(new Outage("store_unavailable", "Down."));
  clock.advance({ hours: 1 });
  expect((await jwks()).body).toEqual(body);
  // From then on, it does not wait for a store that never answers.
  store.get.mockReturnValue(new Promise(() => {}));
  expect((await jwks()).body).toEqual(body);
});

it("tokenferry keys rotate adds a key that the running server picks up", async () => {
  const dataDir = scratchDir();
  const env = { TOKENFERRY_ADMIN_TOKEN: "t".repeat(32) };
  const clock = createClock();
  const { url } = await forThisTest(
    startServer({ port: 0, dataDir, env, now: clock.now, log: () => undefined }),
  );
  const { kid } = JSON.parse((await runCli(["keys", "rotate", "--data-dir", dataDir, "--json"])).stdout);
  clock.advance({ seconds: 10 });
  expect(await (await fetch(`${url}/.well-known/jwks.json`)).text()).toContain(kid);
  expect((await runCli(["keys", "--url", url], { env })).stdout).toMatch(
    new RegExp(`active.*\\n${kid} +ES256 +pending`),
  );
  expect((await runCli(["keys", "rotate", "--data-dir", scratchDir()])).stderr).toContain(
    "Pass the --data-dir",
  );
});

it("notices a KMS key being disabled, and never brings back the key that it had retired", async () => {
  const kms = await forThisTest(startKms());
  const arns = [kms.createKey("ECC_NIST_P256"), kms.createKey("ECC_NIST_P256")];
  const { clock, startInstance, method, oidc: issuer } = await setUp();
  function instanceWith(deployed: string[]) {
    const instance = {
      ...startInstance({ deployedKeys: keysIn(kms, deployed, { now: clock.now }) }),
      oidc: issuer,
    };
    return {
      ...instance,
      verdict: async () => instance.client.verdict(method, await oidc.credential(instance)),
    };
  }
  const running = instanceWith(arns);
  await running.verdict();
  clock.advance({ hours: 13 });
  expect(await running.verdict()).toBe("200");

  kms.disableKey(arns[1]);
  for (const instance of [running, running, instanceWith(arns)])
    expect(await instance.verdict()).toBe("503 signer_unavailable");
  expect((await running.client.send("/.well-known/jwks.json")).body.keys).toEqual([]);
  expect(await instanceWith([...arns, kms.createKey("ECC_NIST_P256")]).verdict()).toBe("200");
});
