import { createLocalJWKSet, decodeJwt, jwtVerify } from "jose";
import { expect, it } from "vitest";
import { methodFor, oidc } from "../../support/workloads.ts";

export function issuedToken(world) {
  async function logIn(method, fields = {}) {
    return world.client.attempt(method, { ...(await oidc.credential(world)), ...fields });
  }

  it("verifies against the JWKS, and carries the RFC 9068 claims", async () => {
    const connection = await world.client.createConnection({
      audience: "https://api.example.com",
      scopes: ["a", "b"],
    });
    const method = await methodFor(world, oidc, {}, { app_connection_id: connection.id, tags: ["prod"] });
    const { body, headers } = await logIn(method);

    const keys = createLocalJWKSet((await world.client.send("/.well-known/jwks.json")).body);
    const { payload } = await jwtVerify(body.cv_jwt, keys, { typ: "at+jwt" });
    expect(payload).toEqual({
      iss: world.issuer,
      aud: "https://api.example.com",
      sub: `${method.id}:job:ledger`,
      client_id: method.client_id,
      method_id: method.id,
      app_connection_id: connection.id,
      scope: "a b",
      tags: ["prod"],
      workload: expect.objectContaining({
        type: "oidc_generic",
        issuer: world.oidc.issuer,
        subject: "job:ledger",
      }),
      iat: expect.any(Number),
      exp: payload.iat + 3600,
      jti: expect.any(String),
    });
    expect(body).toEqual({
      cv_jwt: body.cv_jwt,
      expires_at: new Date(payload.exp * 1000).toISOString().replace(".000", ""),
      expires_in: 3600,
      token_type: "Bearer",
      scope: "a b",
    });
    expect(headers.get("cache-control")).toBe("no-store");
  });

  it("has a new jti each time", async () => {
    const method = await methodFor(world, oidc);
    const [first, second] = [await logIn(method), await logIn(method)];
    expect(decodeJwt(first.body.cv_jwt).jti).not.toBe(decodeJwt(second.body.cv_jwt).jti);
  });

  it("lasts as long as the method says", async () => {
    const { body } = await logIn(await methodFor(world, oidc, {}, { token_ttl_seconds: 60 }));
    const { iat, exp } = decodeJwt(body.cv_jwt);
    expect([exp - iat, body.expires_in]).toEqual([60, 60]);
  });

  it("has only the scopes and tags that the workload asks for", async () => {
    const method = await methodFor(world, oidc, {}, { tags: ["prod", "eu"] });
    const { body } = await logIn(method, { scope: "ledger:read", tags: ["eu"] });
    expect(decodeJwt(body.cv_jwt)).toMatchObject({ scope: "ledger:read", tags: ["eu"] });
  });

  it.each([
    [{ scope: "ledger:write" }, "scope_not_granted"],
    [{ tags: ["admin"] }, "tag_not_granted"],
  ])("is refused to a workload that asks for %j beyond its method", async (fields, reason) => {
    const method = await methodFor(world, oidc, {}, { scopes: ["ledger:read"], tags: ["prod"] });
    expect(await logIn(method, fields)).toMatchObject({ status: 401, log: { reason } });
  });

  it("never inherits a tokenferry: scope", async () => {
    const audience = `${world.issuer}/workload-identity`;
    const connection = await world.client.createConnection({ audience, scopes: ["a", "tokenferry:admin"] });
    const { body } = await logIn(await methodFor(world, oidc, {}, { app_connection_id: connection.id }));
    expect(body.scope).toBe("a");
  });

  it("is not shaped by the workload's own claims or by forwarding headers", async () => {
    const method = await methodFor(world, oidc);
    const credential = await oidc.credential(world, {
      claims: { scope: "admin", tags: ["admin"], method_id: 0 },
    });
    const { body } = await world.client.send("/workload-identity/login", {
      method: "POST",
      headers: { "x-forwarded-host": "other.example", forwarded: "host=other.example" },
      body: JSON.stringify({ method_id: method.id, ...credential }),
    });
    const expected = { iss: world.issuer, scope: "ledger:read ledger:write", tags: [], method_id: method.id };
    expect(decodeJwt(body.cv_jwt)).toMatchObject(expected);
  });

  it.each(["openid-configuration", "oauth-authorization-server"])(
    "is discoverable through %s",
    async (name) => {
      const { body } = await world.client.send(`/.well-known/${name}`);
      expect(body).toMatchObject({ issuer: world.issuer, jwks_uri: `${world.issuer}/.well-known/jwks.json` });
    },
  );

  it("has its keys published without their private parts", async () => {
    const { keys } = (await world.client.send("/.well-known/jwks.json")).body;
    expect(keys).not.toHaveLength(0);
    for (const key of keys) {
      expect(key).toMatchObject({
        kid: expect.any(String),
        use: "sig",
        alg: expect.stringMatching(/^[RE]S256$/),
      });
      expect(key).not.toHaveProperty("d");
    }
  });

  it("comes from a service that reports its health and describes its API", async () => {
    expect((await world.client.send("/healthz")).status).toBe(200);
    const { body } = await world.client.send("/openapi.json");
    expect(Object.keys(body.paths)).toEqual(
      expect.arrayContaining(["/workload-identity/login", "/workload-identity/methods"]),
    );
  });
}
