import { generateKeyPairSync, X509Certificate } from "node:crypto";
import { createRemoteJWKSet, jwtVerify } from "jose";
import { afterAll, afterEach, beforeAll, expect, it } from "vitest";
import { ServiceAccounts } from "../../../cli/demo/stand-ins/service-accounts.ts";
import { createSigningKey, KeySet } from "../../../cli/demo/stand-ins/signing-keys.ts";
import { createCa } from "../../support/certificates.ts";
import { uniqueName } from "../../support/client.ts";
import { pemOf, publishedJwk } from "../../support/cluster-keys.ts";
import { startTestService } from "../../support/service.ts";

const [rsa, ec, stranger] = await Promise.all(["RS256", "ES384", "ES256"].map(createSigningKey));
const RULES = { allowed_namespaces: ["ledger"], allowed_sa_names: ["api"] };

let service: Awaited<ReturnType<typeof startTestService>>;
beforeAll(async () => {
  service = await startTestService();
});
afterEach(() => expect(service.fetched, "HTTP calls that the service made").toEqual([]));
afterAll(() => service.stop());

const post = (public_keys, name = uniqueName("lab")) =>
  service.client.admin("POST", "/cluster-issuers", { name, public_keys });
const patch = ({ id }, body) => service.client.admin("PATCH", `/cluster-issuers/${id}`, body);

async function host(publicKeys) {
  const reply = await post(publicKeys);
  expect(reply.status, reply.text).toBe(201);
  return reply.body;
}

const keysAt = async ({ jwks_uri }) => (await (await fetch(jwks_uri)).json()).keys;

function tokenBy(key, { issuer }) {
  const accounts = new ServiceAccounts(issuer, new KeySet(key), Date.now);
  return accounts.token({ namespace: "ledger", name: "api", audiences: [service.issuer] });
}

it("serves discovery and keys with which an outsider verifies the cluster's token", async () => {
  const hosted = await host(pemOf(rsa.publicKey) + pemOf(ec.publicKey));
  const issuer = `${service.issuer}/issuers/${hosted.name}`;
  const discovery = await (await fetch(`${issuer}/.well-known/openid-configuration`)).json();
  expect(discovery).toMatchObject({
    issuer,
    jwks_uri: `${issuer}/openid/v1/jwks`,
    response_types_supported: ["id_token"],
    subject_types_supported: ["public"],
    id_token_signing_alg_values_supported: ["RS256", "ES384"],
  });
  expect(await keysAt(discovery)).toEqual([
    publishedJwk(rsa.publicKey, "RS256"),
    publishedJwk(ec.publicKey, "ES384"),
  ]);
  const { payload } = await jwtVerify(
    await tokenBy(ec, hosted),
    createRemoteJWKSet(new URL(discovery.jwks_uri)),
    { issuer },
  );
  expect(payload.sub).toBe("system:serviceaccount:ledger:api");
});

const jwk = rsa.publicKey.export({ format: "jwk" });
it.each([
  ["PKCS #1", pemOf(rsa.publicKey, "pkcs1")],
  ["PEM with CRLF", pemOf(rsa.publicKey).replaceAll("\n", "\r\n")],
  ["base64 of PEM", btoa(pemOf(rsa.publicKey))],
  ["one key in two spellings", [pemOf(rsa.publicKey), pemOf(rsa.publicKey, "pkcs1")]],
  ["a JWK with no kid", jwk],
  ["the text of a JWK", JSON.stringify(jwk)],
  ["a JWKS", { keys: [jwk] }],
  ["the text of a JWKS", JSON.stringify({ keys: [publishedJwk(rsa.publicKey, "RS256")] })],
])("publishes %s as Kubernetes would", async (_form, given) => {
  expect(await keysAt(await host(given))).toEqual([publishedJwk(rsa.publicKey, "RS256")]);
});

it("takes the key of a certificate, and keeps the kid of a JWK that has one", async () => {
  const { pem } = await createCa();
  expect(await keysAt(await host([pem, { ...jwk, kid: "external-signer" }]))).toEqual([
    publishedJwk(new X509Certificate(pem).publicKey, "ES256"),
    { ...publishedJwk(rsa.publicKey, "RS256"), kid: "external-signer" },
  ]);
});

const privateJwk = rsa.privateKey.export({ format: "jwk" });
it.each([
  ["PKCS #8", pemOf(rsa.privateKey, "pkcs8")],
  ["PKCS #1", pemOf(rsa.privateKey, "pkcs1")],
  ["SEC 1, behind a public key", pemOf(ec.publicKey) + pemOf(ec.privateKey, "sec1")],
  ["base64 of PEM", btoa(pemOf(rsa.privateKey, "pkcs8"))],
  ["a JWK", privateJwk],
  ["a JWKS", { keys: [jwk, privateJwk] }],
  ["a symmetric JWK", { kty: "oct", k: privateJwk.d }],
])("refuses a private key as %s, and keeps none of it", async (_form, given) => {
  const name = uniqueName("lab");
  const logged = service.logs().length;
  const reply = await post(given, name);
  expect([reply.status, reply.body.message]).toEqual([
    400,
    expect.stringMatching(/^public_keys: holds a private/),
  ]);
  expect(reply.text + JSON.stringify(service.logs().slice(logged))).not.toMatch(/[\w+/]{60}/);
  expect((await service.client.send(`/issuers/${name}/openid/v1/jwks`)).status).toBe(404);
});

const weak = generateKeyPairSync("rsa", { modulusLength: 1024 }).publicKey;
it.each([
  ["no keys", []],
  ["nothing", undefined],
  ["other text", "sa.pub"],
  ["a short RSA key", pemOf(weak)],
  ["a short RSA key among good ones", { keys: [jwk, weak.export({ format: "jwk" })] }],
  ["an Ed25519 key", generateKeyPairSync("ed25519").publicKey.export({ format: "jwk" })],
  ["a private key under a public label", pemOf(rsa.privateKey, "pkcs1").replaceAll("PRIVATE", "PUBLIC")],
  ["a point that is not on its curve", { ...ec.publicKey.export({ format: "jwk" }), y: "A".repeat(64) }],
  [
    "two keys with one kid",
    [jwk, ec.publicKey.export({ format: "jwk" })].map((key) => ({ ...key, kid: "same" })),
  ],
])("refuses %s", async (_what, given) => {
  const { status, body } = await post(given);
  expect([status, body.message]).toEqual([400, expect.stringMatching(/^public_keys: /)]);
});

it("refuses a name that is taken or no path segment, and a change of name", async () => {
  const hosted = await host(jwk);
  expect((await post(jwk, hosted.name)).status).toBe(409);
  expect((await post(jwk, "../keys")).status).toBe(400);
  expect((await patch(hosted, { name: "other" })).body.message).toMatch(/^name: /);
});

it("follows a rotation, and then a deletion, at once", async () => {
  const hosted = await host(pemOf(rsa.publicKey));
  const method = await service.client.createMethod("k8s_sa", { issuer: hosted.issuer, ...RULES });
  const statuses = () =>
    Promise.all(
      [rsa, ec, stranger].map(async (key) => {
        const k8s_token = await tokenBy(key, hosted);
        return (await service.client.login({ method_id: method.id, k8s_token })).status;
      }),
    );

  expect(await statuses()).toEqual([200, 401, 401]);
  await patch(hosted, { public_keys: [...hosted.public_keys, pemOf(ec.publicKey)] });
  await patch(hosted, { description: "Rotating" });
  expect(await statuses()).toEqual([200, 200, 401]);
  await patch(hosted, { public_keys: pemOf(ec.publicKey) });
  expect(await statuses()).toEqual([401, 200, 401]);
  expect(await keysAt(hosted)).toEqual([publishedJwk(ec.publicKey, "ES384")]);

  await service.client.admin("DELETE", `/cluster-issuers/${hosted.id}`);
  expect(await statuses()).toEqual([401, 401, 401]);
  expect((await fetch(`${hosted.issuer}/.well-known/openid-configuration`)).status).toBe(404);
});

it("does not take one cluster's key for another's", async () => {
  const [ours] = await Promise.all([host(pemOf(ec.publicKey)), host(pemOf(stranger.publicKey))]);
  const method = await service.client.createMethod("k8s_sa", { issuer: ours.issuer, ...RULES });
  expect(await service.client.verdict(method, { k8s_token: await tokenBy(stranger, ours) })).toMatch(/^401/);
});

it("serves a generic method, a jwks_uri and a method's check without a call to itself", async () => {
  const { client } = service;
  const hosted = await host(pemOf(ec.publicKey));
  const generic = await client.createMethod("oidc_generic", {
    expected_issuer: hosted.issuer,
    expected_audience: service.issuer,
    subject: "system:serviceaccount:ledger:api",
  });
  expect(await client.verdict(generic, { oidc_token: await tokenBy(ec, hosted) })).toBe("200");

  const issuer = "https://kubernetes.default.svc";
  const byUri = await client.createMethod("k8s_sa", {
    issuer,
    validation: "jwks",
    jwks_uri: hosted.jwks_uri,
    ...RULES,
  });
  expect(await client.verdict(byUri, { k8s_token: await tokenBy(ec, { issuer }) })).toBe("200");
  const { body } = await client.admin("POST", `/methods/${byUri.id}/check`);
  expect(body.checks.map(({ ok }) => ok)).toEqual([true]);
});
