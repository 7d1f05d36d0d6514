import { randomUUID } from "node:crypto";
import { base64url, decodeJwt } from "jose";
import { expect, it } from "vitest";
import { createDpopKey, GRANTS, postForm } from "../../support/oauth.ts";
import { secondsFromNow } from "../../support/tokens.ts";
import { methodFor, oidc } from "../../support/workloads.ts";

const LOGIN = "/workload-identity/login";
// The order of P-256: (r, n - s) is as valid a signature as (r, s).
const N = 0xffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551n;

function withOtherSignature(token: string) {
  const [header, payload, encoded] = token.split(".");
  const signature = Buffer.from(encoded, "base64url");
  const s = (N - BigInt(`0x${signature.toString("hex", 32)}`)).toString(16).padStart(64, "0");
  return [
    header,
    payload,
    base64url.encode(Buffer.concat([signature.subarray(0, 32), Buffer.from(s, "hex")])),
  ].join(".");
}

export function boundTokens(world) {
  /** Takes turns among the instances, where the target has several. */
  const clientFor = (turn: number) =>
    world.target.instances?.[turn % world.target.instances.length].client ?? world.client;
  const login = (method, oidc_token, headers = {}, turn = 0) =>
    clientFor(turn).send(LOGIN, {
      method: "POST",
      headers,
      body: JSON.stringify({ method_id: method.id, oidc_token }),
    });
  const tally = (replies) => replies.map(({ status, body }) => `${status} ${body.error ?? ""}`.trim()).sort();

  it("binds a token to the DPoP key on every issuing route", async () => {
    const method = await methodFor(world, oidc);
    const { client_id } = method;
    const [key, jwt] = [await createDpopKey(), await oidc.token(world)];
    const json = JSON.stringify({ client_id, oidc_token: jwt });
    const form = new URLSearchParams({ client_id, ...GRANTS.assertion(jwt) }).toString();
    const routes = [
      [LOGIN, json],
      [`${LOGIN}/oidc_generic`, json],
      ["/oauth/token", form],
      ["/tenant/oauth2/v2.0/token", form],
      ["/api/v2/oauth/token-exchange", new URLSearchParams({ client_id, jwt }).toString()],
    ];
    for (const [path, body] of routes) {
      const reply = await world.client.send(path, {
        method: "POST",
        headers: { dpop: await key.proof(world.issuer + path) },
        body,
      });
      expect(reply.body.token_type, path).toBe("DPoP");
      expect(decodeJwt(reply.body.cv_jwt ?? reply.body.access_token).cnf).toEqual({ jkt: key.jkt });
    }
  });

  it.each([
    ["another URL", (key, url) => key.proof(`${url}/oidc_generic`), "htu"],
    ["another host", (key) => key.proof(`https://other.example${LOGIN}`), "htu"],
    ["another method", (key, url) => key.proof(url, { htm: "GET" }), "htm"],
    ["an old time", (key, url) => key.proof(url, { iat: secondsFromNow(-120) }), "iat"],
    ["a future time", (key, url) => key.proof(url, { iat: secondsFromNow(300) }), "iat"],
    ["no jti", (key, url) => key.proof(url, { jti: undefined }), "jti"],
    ["another typ", (key, url) => key.proof(url, { header: { typ: "JWT" } }), "typ"],
    ["a private key", (key, url) => key.proof(url, { header: { jwk: key.privateJwk } }), "public key"],
    [
      "another's key",
      async (key, url) =>
        key.proof(url, { header: { jwk: { ...(await createDpopKey()).privateJwk, d: undefined } } }),
      "not signed",
    ],
    ["two proofs", async (key, url) => `${await key.proof(url)}, ${await key.proof(url)}`, "one JWT"],
  ])("refuses a proof with %s", async (_name, spoil, complaint) => {
    world.plainMethod ??= await methodFor(world, oidc);
    const reply = await login(world.plainMethod, await oidc.token(world), {
      dpop: await spoil(await createDpopKey(), world.issuer + LOGIN),
    });
    expect(reply).toMatchObject({
      status: 400,
      body: { error: "invalid_dpop_proof", message: expect.stringContaining(complaint) },
    });
  });

  it("enforces require_binding, and takes no certificate from a header", async () => {
    const jwt = await oidc.token(world);
    const key = await createDpopKey();
    async function reasonWith(require_binding, headers) {
      const { id } = await world.client.createConnection({ require_binding });
      return (
        await world.client.logEntry(
          await login(await methodFor(world, oidc, {}, { app_connection_id: id }), jwt, headers),
        )
      ).reason;
    }
    const dpop = async () => ({ dpop: await key.proof(world.issuer + LOGIN) });
    const forged = Object.fromEntries(
      [
        "x-client-cert",
        "client-cert",
        "x-forwarded-client-cert",
        "x-amzn-mtls-clientcert",
        "cf-client-cert-sha256",
      ].map((name) => [name, "ab".repeat(32)]),
    );
    expect(await reasonWith(["dpop"], {})).toBe("binding_required");
    expect(await reasonWith(["dpop"], await dpop())).toBe(null);
    expect(await reasonWith(["mtls"], forged)).toBe("binding_required");
    expect(await reasonWith(["dpop", "mtls"], await dpop())).toBe("binding_required");
  });

  it("lets one of 30 parallel uses of a DPoP proof succeed", async () => {
    const [method, jwt] = [await methodFor(world, oidc), await oidc.token(world)];
    const dpop = await (await createDpopKey()).proof(world.issuer + LOGIN);
    const replies = await Promise.all(
      Array.from({ length: 30 }, (_, turn) => login(method, jwt, { dpop }, turn)),
    );
    expect(tally(replies)).toEqual(["200", ...Array(29).fill("400 invalid_dpop_proof")]);
  });

  it("lets one of 30 parallel uses of a single-use credential succeed", async () => {
    const method = await methodFor(world, oidc, { single_use: true });
    const jwt = await oidc.token(world, { claims: { jti: randomUUID() } });
    const replies = await Promise.all(Array.from({ length: 30 }, (_, turn) => login(method, jwt, {}, turn)));
    expect(tally(replies)).toEqual(["200", ...Array(29).fill("401 unauthorized")]);
  });

  it("knows a used credential however it is written, on any route and method", async () => {
    const [method, twin] = [
      await methodFor(world, oidc, { single_use: true }),
      await methodFor(world, oidc, { single_use: true }),
    ];
    const jwt = await oidc.token(world, { claims: { nonce: randomUUID() } });
    expect(await world.client.verdict(method, { oidc_token: jwt, scope: "other" })).toBe(
      "401 scope_not_granted",
    );
    expect(await world.client.verdict(method, { oidc_token: jwt })).toBe("200");
    for (const oidc_token of [withOtherSignature(jwt), ` Bearer ${jwt}\n`]) {
      expect(await world.client.verdict(method, { oidc_token })).toBe("401 credential_replayed");
    }
    const exchanged = await postForm(world.client, "/oauth/token", {
      client_id: twin.client_id,
      ...GRANTS.exchange(jwt),
    });
    expect((await world.client.logEntry(exchanged)).reason).toBe("credential_replayed");
  });
}
