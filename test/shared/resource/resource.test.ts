import { X509Certificate } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { Hono } from "hono";
import { decodeJwt } from "jose";
import { describe, expect, it } from "vitest";
import { startOidcIssuer } from "../../../cli/demo/stand-ins/oidc.ts";
import { secretsApi } from "../../../examples/secrets-api.ts";
import { certificateThumbprint, createVerifier, requireToken } from "../../../shared/resource/index.ts";
import { createCa } from "../../support/certificates.ts";
import { runCli, scratchDir, spawnServe } from "../../support/cli.ts";
import { createClient } from "../../support/client.ts";
import { forThisTest } from "../../support/lifetime.ts";
import { createDpopKey, postForm, privilegedWorkload, tokenFrom } from "../../support/oauth.ts";
import { startTestService } from "../../support/service.ts";
import { tlsFetch } from "../../support/tls-fetch.ts";
import { tamper, withAlgNone } from "../../support/tokens.ts";
import { methodFor, oidc } from "../../support/workloads.ts";

const AUDIENCE = "https://secrets.example";
const DB_SECRET = `${AUDIENCE}/secrets/db`;

async function addSecretsMethod(target, client) {
  const world = {
    service: target,
    client,
    issuer: target.issuer,
    oidc: await forThisTest(startOidcIssuer()),
  };
  const { id } = await client.createConnection({
    audience: AUDIENCE,
    scopes: ["secrets:db", "secrets:mail"],
  });
  return {
    ...world,
    method: await methodFor(world, oidc, {}, { app_connection_id: id, scopes: ["secrets:db"] }),
  };
}

async function setUp() {
  const service = await forThisTest(startTestService());
  const world = await addSecretsMethod(service, service.client);
  const secrets = new Map([
    ["db", "db-password"],
    ["mail", "mail-password"],
  ]);
  const apiWith = (options = {}) =>
    secretsApi(secrets, { issuer: service.issuer, audience: AUDIENCE, ...options });
  return { ...world, apiWith, api: apiWith() };
}

/** "200", or the status with the challenge's scheme and error. */
async function verdict(api, headers, url = DB_SECRET) {
  const reply = await api.request(url, { headers });
  const [, scheme = "", error = ""] =
    /^(\w+)(?: error="(\w+)")?/.exec(reply.headers.get("www-authenticate") ?? "") ?? [];
  return `${reply.status} ${scheme} ${error}`.trim();
}

const bearer = (token: string) => ({ authorization: `Bearer ${token}` });

it("tells an API that passes Node's own request of its mistake, and does not call that an outage", async () => {
  const verifier = createVerifier({ issuer: "https://id.example.com", audience: AUDIENCE });
  await expect(verifier.verify({ method: "GET", url: "/", headers: bearer("x") })).rejects.toStrictEqual(
    new TypeError("verify needs a Fetch API Request, whose headers are a Headers object."),
  );
});

describe("the secrets API", () => {
  it("gives a secret only to a workload with its scope", async () => {
    const world = await setUp();
    const headers = bearer(await tokenFrom(world, world.method));
    expect(await (await world.api.request(DB_SECRET, { headers })).json()).toEqual({
      value: "db-password",
      for: "job:ledger",
    });
    const denied = await world.api.request(`${AUDIENCE}/secrets/mail`, { headers });
    expect([denied.status, denied.headers.get("www-authenticate")]).toEqual([
      403,
      expect.stringMatching(/^Bearer error="insufficient_scope".* scope="secrets:mail"$/),
    ]);
    expect(await verdict(world.api, headers, `${AUDIENCE}/secrets/%22%0D%0Ax`)).toBe(
      "403 Bearer insufficient_scope",
    );
    expect(await verdict(world.api, {})).toBe("401 Bearer");
  });

  it("refuses every other token", async () => {
    const world = await setUp();
    const token = await tokenFrom(world, world.method);
    const others = [
      await tokenFrom(world, await methodFor(world, oidc)),
      tamper(token, { scope: "secrets:db x" }),
      withAlgNone(token),
      await oidc.token(world, { audience: AUDIENCE }),
      "text",
    ];
    for (const other of others)
      expect(await verdict(world.api, bearer(other))).toBe("401 Bearer invalid_token");
    expect(await verdict(world.apiWith({ now: () => Date.now() + 3_700_000 }), bearer(token))).toBe(
      "401 Bearer invalid_token",
    );
    expect(await verdict(world.apiWith({ requireBinding: ["dpop"] }), bearer(token))).toBe(
      "401 DPoP invalid_token",
    );
    expect(() => world.apiWith({ audience: undefined })).toThrow("needs an issuer and an audience");
  });

  it("takes a DPoP-bound token only with a fresh proof by its key, for this request", async () => {
    const world = await setUp();
    const [key, thief] = [await createDpopKey(), await createDpopKey()];
    const token = await tokenFrom(world, world.method, {
      dpop: await key.proof(`${world.issuer}/workload-identity/login`),
    });
    const proven = async (by, changes = {}) => ({
      authorization: `DPoP ${token}`,
      dpop: await by.proof(DB_SECRET, { htm: "GET", token, ...changes }),
    });

    const headers = await proven(key);
    expect(await verdict(world.api, headers, `${DB_SECRET}?version=2`)).toBe("200");
    expect(await verdict(world.api, headers)).toBe("401 DPoP invalid_dpop_proof");
    expect(await verdict(world.api, { authorization: `DPoP ${token}` })).toBe("401 DPoP invalid_dpop_proof");
    expect(await verdict(world.api, await proven(thief))).toBe("401 DPoP invalid_token");
    expect(await verdict(world.api, { ...(await proven(key)), ...bearer(token) })).toBe(
      "401 DPoP invalid_token",
    );
    expect(await verdict(world.api, await proven(key, { token: "another" }))).toBe(
      "401 DPoP invalid_dpop_proof",
    );
    expect(
      await verdict(
        world.apiWith({ publicUrl: AUDIENCE }),
        await proven(key),
        "http://127.0.0.1:3000/secrets/db",
      ),
    ).toBe("200");
  });

  it("sees a revocation when it introspects, and answers 503 when it cannot tell", async () => {
    const world = await setUp();
    const own = await privilegedWorkload(world, ["tokenferry:introspect"]);
    const api = world.apiWith({
      introspectWith: (url, init) =>
        fetch(url, { ...init, headers: { ...init.headers, ...bearer(own.token) } }),
    });
    const token = await tokenFrom(world, world.method);
    expect(await verdict(api, bearer(token))).toBe("200");
    await postForm(world.client, "/oauth/revoke", { token });
    expect(await verdict(api, bearer(token))).toBe("401 Bearer invalid_token");
    expect(await verdict(world.apiWith({ introspectWith: fetch }), bearer(token))).toBe("503");
    expect(
      await verdict(world.apiWith({ fetch: async () => new Response("", { status: 500 }) }), bearer(token)),
    ).toBe("503");
  });
});

describe("tokenferry serve with TLS flags", () => {
  it("binds a token to a verified client certificate, and to a DPoP key as well", async () => {
    const [ca, strangers] = [await createCa(), await createCa("other")];
    const directory = scratchDir();
    const server = await ca.issueServerCertificate();
    const flags = Object.entries({
      "tls-cert": server.cert,
      "tls-key": server.key,
      "tls-client-ca": ca.pem,
    }).flatMap(([flag, pem]) => {
      writeFileSync(join(directory, flag), `\ufeff${pem.replaceAll("\n", "\r\n")}`);
      return [`--${flag}`, join(directory, flag)];
    });
    const adminToken = "t".repeat(32);
    const { url } = await spawnServe(directory, ["--allow-loopback", ...flags], {
      env: { TOKENFERRY_ADMIN_TOKEN: adminToken },
    });
    const as = (identity = {}) =>
      createClient({ issuer: url, adminToken, fetch: tlsFetch({ ca: ca.pem, ...identity }) });
    const world = await addSecretsMethod({ issuer: url }, as());
    const [mine, another, unverified] = [
      await ca.issueClientCertificate(),
      await ca.issueClientCertificate(),
      await strangers.issueClientCertificate(),
    ];
    const loginAs = (identity, headers = {}) =>
      tokenFrom({ ...world, client: as(identity) }, world.method, headers);

    const token = await loginAs(mine);
    const fingerprint = Buffer.from(
      new X509Certificate(mine.cert).fingerprint256.replaceAll(":", ""),
      "hex",
    ).toString("base64url");
    expect(decodeJwt(token).cnf).toEqual({ "x5t#S256": fingerprint });
    expect([decodeJwt(await loginAs({})).cnf, decodeJwt(await loginAs(unverified)).cnf]).toEqual([
      undefined,
      undefined,
    ]);
    expect(
      (await as().send("/.well-known/openid-configuration")).body.tls_client_certificate_bound_access_tokens,
    ).toBe(true);

    const verifier = createVerifier({ issuer: url, audience: AUDIENCE, fetch: tlsFetch({ ca: ca.pem }) });
    const seeing = (identity) =>
      new Hono().get(
        "*",
        requireToken(verifier, {
          certificateThumbprint: () => identity && certificateThumbprint(identity.cert),
        }),
        (c) => c.text("ok"),
      );
    expect(await verdict(seeing(mine), bearer(token))).toBe("200");
    expect(await verdict(seeing(another), bearer(token))).toBe("401 Bearer invalid_token");
    expect(await verdict(seeing(undefined), bearer(token))).toBe("401 Bearer invalid_token");

    const key = await createDpopKey();
    const both = await loginAs(mine, { dpop: await key.proof(`${url}/workload-identity/login`) });
    const proven = async () => ({
      authorization: `DPoP ${both}`,
      dpop: await key.proof(DB_SECRET, { htm: "GET", token: both }),
    });
    expect([
      await verdict(seeing(mine), await proven()),
      await verdict(seeing(another), await proven()),
    ]).toEqual(["200", "401 DPoP invalid_token"]);

    writeFileSync(join(directory, "tls-client-ca"), "");
    expect((await runCli(["serve", "--port", "0", "--data-dir", scratchDir(), ...flags])).stderr).toContain(
      "--tls-client-ca is not PEM",
    );
  });
});

it("publishes the mTLS host's endpoints, and takes that host in a proof", async () => {
  const mtls = "https://mtls.example";
  const service = await forThisTest(startTestService({ env: { TOKENFERRY_MTLS_URL: mtls } }));
  const world = await addSecretsMethod(service, service.client);
  expect(
    (await service.client.send("/.well-known/oauth-authorization-server")).body.mtls_endpoint_aliases
      .token_endpoint,
  ).toBe(`${mtls}/oauth/token`);
  const key = await createDpopKey();
  expect(
    decodeJwt(
      await tokenFrom(world, world.method, { dpop: await key.proof(`${mtls}/workload-identity/login`) }),
    ).cnf.jkt,
  ).toBe(key.jkt);
});

it("takes a token of another format only when it is told to, and then no other", async () => {
  const world = await setUp();
  const tokens = [];
  await world.client.admin("PATCH", `/methods/${world.method.id}`, { token_subject: "ci:ledger" });
  for (const token_format of ["access_token", "jwt", "jwt_svid"]) {
    if (token_format === "jwt_svid")
      await world.client.admin("PATCH", `/methods/${world.method.id}`, {
        token_subject: "spiffe://ci.example/ledger",
      });
    await world.client.admin("PATCH", `/app-connections/${world.method.app_connection_id}`, { token_format });
    tokens.push(await tokenFrom(world, world.method));
  }
  const statuses = (tokenFormat) =>
    Promise.all(
      tokens.map(async (token) =>
        Number.parseInt(await verdict(world.apiWith({ tokenFormat }), bearer(token)), 10),
      ),
    );
  expect(await statuses(undefined)).toEqual([200, 401, 401]);
  expect(await statuses("jwt")).toEqual([401, 200, 200]);
  expect(await statuses("jwt_svid")).toEqual([401, 401, 200]);
  expect(() => world.apiWith({ tokenFormat: "JWT" })).toThrow("tokenFormat must be one of");
});
