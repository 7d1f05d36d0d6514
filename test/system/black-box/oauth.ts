import { randomUUID } from "node:crypto";
import { decodeJwt } from "jose";
import { describe, expect, it } from "vitest";
import { startOidcIssuer } from "../../../cli/demo/stand-ins/oidc.ts";
import { forThisTest } from "../../support/lifetime.ts";
import { GRANTS, generatedAudience, postForm } from "../../support/oauth.ts";
import { JWT_WORKLOADS, k8sByReview, methodFor, oidc } from "../../support/workloads.ts";

export function oauth(world) {
  const request = (fields, headers = {}, path = "/oauth/token") =>
    postForm(world.client, path, fields, headers);
  const verdict = ({ status, body }) => (status === 200 ? "200" : `${status} ${body.error}`);

  it.each([k8sByReview, ...JWT_WORKLOADS])("exchanges the token of $name by each grant", async (workload) => {
    const { id, client_id } = await methodFor(world, workload);
    for (const [name, grant] of Object.entries(GRANTS)) {
      const reply = await request({ client_id, ...grant(await workload.token(world)) });
      expect(reply.body).toEqual({
        access_token: expect.any(String),
        token_type: "Bearer",
        expires_in: 3600,
        scope: "ledger:read ledger:write",
        issued_token_type: name === "exchange" ? "urn:ietf:params:oauth:token-type:access_token" : undefined,
      });
      expect(reply.headers.get("cache-control")).toBe("no-store");
      expect(decodeJwt(reply.body.access_token).sub).toBe(`${id}:${workload.subject}`);
    }
  });

  it.each([
    ["exchange", "invalid_request"],
    ["assertion", "invalid_client"],
    ["bearer", "invalid_grant"],
  ])("answers every refusal of the %s grant alike, as %s", async (name, error) => {
    const method = await methodFor(world, oidc);
    const disabled = await methodFor(world, oidc, {}, { disabled: true });
    const [good, stranger] = [await oidc.token(world), await oidc.token(world, { subject: "job:other" })];
    const attempts = [
      [randomUUID(), good],
      [disabled.client_id, good],
      [method.client_id, stranger],
    ];
    const texts = new Set();
    for (const [client_id, jwt] of attempts) {
      // A scope and a target that would be wrong too must not show that the method exists.
      const reply = await request({ client_id, scope: "other", audience: "other", ...GRANTS[name](jwt) });
      expect(verdict(reply)).toBe(`400 ${error}`);
      texts.add(reply.text.replaceAll(reply.body.request_id, ""));
    }
    expect(texts.size).toBe(1);
  });

  it("takes the method from an audience, and refuses a target that is neither it nor its connection", async () => {
    const connection = await world.client.createConnection({ audience: "https://ledger.example" });
    const method = await methodFor(world, oidc, {}, { app_connection_id: connection.id });
    const other = generatedAudience(world, await methodFor(world, oidc));
    const grant = GRANTS.exchange(await oidc.token(world));
    const own = generatedAudience(world, method);
    const { client_id } = method;

    expect(verdict(await request({ ...grant, audience: own }))).toBe("200");
    expect(verdict(await request({ ...grant, audience: [connection.audience, own] }))).toBe("200");
    expect(verdict(await request({ ...grant, client_id, resource: connection.audience }))).toBe("200");
    expect(verdict(await request({ ...grant, client_id, audience: other }))).toBe("400 invalid_target");
    expect(verdict(await request({ ...grant, client_id, resource: "https://other.example" }))).toBe(
      "400 invalid_target",
    );
    expect(verdict(await request({ ...grant, audience: "https://other.example" }))).toBe(
      "400 invalid_target",
    );
  });

  it.each([
    [{ scope: "ledger:read" }, "ledger:read"],
    [{ scope: "https://www.googleapis.com/auth/cloud-platform" }, "ledger:read ledger:write"],
    [{ scope: "api://ledger/.default" }, "ledger:read ledger:write"],
    [{ scope: "", "x-client-SKU": "ignored" }, "ledger:read ledger:write"],
    [{ scope: "ledger:read ledger:admin" }, "400 invalid_scope"],
    [{ scope: ["ledger:read", "ledger:write"] }, "400 invalid_request"],
    [{ actor_token: "x", actor_token_type: "y" }, "400 invalid_request"],
    [{ options: '{"accessBoundary":{}}' }, "400 invalid_request"],
    [{ requested_token_type: "urn:ietf:params:oauth:token-type:refresh_token" }, "400 invalid_request"],
    [{ subject_token_type: "urn:ietf:params:oauth:token-type:saml2" }, "400 invalid_request"],
    [{ subject_token: undefined }, "400 invalid_request"],
    [{ client_id: undefined }, "400 invalid_request"],
    [{ client_secret: "a secret" }, "400 invalid_client"],
    [{ grant_type: "password" }, "400 unsupported_grant_type"],
    [{ grant_type: undefined }, "400 invalid_request"],
  ])("answers an exchange with %j with %s", async (changes, expected) => {
    world.plainMethod ??= await methodFor(world, oidc);
    const reply = await request({
      client_id: world.plainMethod.client_id,
      ...GRANTS.exchange(await oidc.token(world)),
      ...changes,
    });
    expect(reply.body.scope ?? verdict(reply)).toBe(expected);
  });

  it("takes a client id as a Basic user name, and then owes a refusal a challenge", async () => {
    const basic = { authorization: `Basic ${btoa(`${(await methodFor(world, oidc)).client_id}:`)}` };
    expect(verdict(await request(GRANTS.assertion(await oidc.token(world)), basic))).toBe("200");
    const refused = await request(GRANTS.assertion("not.a.token"), basic);
    expect([verdict(refused), refused.headers.get("www-authenticate")]).toEqual([
      "401 invalid_client",
      'Basic realm="tokenferry"',
    ]);
  });

  it("answers at Entra's and Tailscale's paths", async () => {
    const { client_id } = await methodFor(world, oidc);
    const jwt = await oidc.token(world);
    const { token_endpoint } = (
      await world.client.send("/contoso.example/v2.0/.well-known/openid-configuration")
    ).body;
    expect(token_endpoint).toBe(`${world.issuer}/contoso.example/oauth2/v2.0/token`);
    const entraPath = `${new URL(token_endpoint).pathname}?client-request-id=1`;
    expect(
      verdict(
        await request({ client_id, scope: "api://ledger/.default", ...GRANTS.assertion(jwt) }, {}, entraPath),
      ),
    ).toBe("200");

    const tailscale = (fields) => request(fields, {}, "/api/v2/oauth/token-exchange");
    expect((await tailscale({ client_id, jwt })).body).toEqual({
      access_token: expect.any(String),
      token_type: "Bearer",
      expires_in: 3600,
      scope: "ledger:read ledger:write",
    });
    expect(await tailscale({ client_id, jwt: "x" })).toMatchObject({
      status: 401,
      body: { message: expect.stringContaining("Login refused") },
    });
  });

  describe("with a connection's client id", () => {
    async function twoIssuers() {
      const connection = await world.client.createConnection();
      const second = { ...world, oidc: await forThisTest(startOidcIssuer()) };
      const add = (at, config = {}) =>
        methodFor(
          at,
          oidc,
          { expected_audience: undefined, ...config },
          { app_connection_id: connection.id },
        );
      const methods = [await add(world), await add(second)];
      const audience = generatedAudience(world, connection);
      const exchange = async (at, changes = {}) =>
        request({
          client_id: connection.client_id,
          ...GRANTS.exchange(await oidc.token(at, { audience, ...changes })),
        });
      return { connection, second, methods, audience, add, exchange };
    }

    it("lets the token's issuer pick the method, for one audience", async () => {
      const { second, methods, audience, exchange } = await twoIssuers();
      expect(decodeJwt((await exchange(world)).body.access_token).method_id).toBe(methods[0].id);
      expect(decodeJwt((await exchange(second)).body.access_token).method_id).toBe(methods[1].id);
      expect(
        (await world.client.logEntry(await exchange(world, { claims: { iss: "https://other.example" } })))
          .reason,
      ).toBe("wrong_issuer");
      // That audience is the connection's, and counts only when the connection is named.
      expect(await world.client.verdict(methods[0], await oidc.credential(world, { audience }))).toBe(
        "401 wrong_audience",
      );
    });

    it("needs exactly one method to admit the token", async () => {
      const { add, exchange } = await twoIssuers();
      const wider = await add(world, { allowed_subjects: ["job:.*"] });
      expect(decodeJwt((await exchange(world, { subject: "job:other" })).body.access_token).method_id).toBe(
        wider.id,
      );
      const both = await exchange(world);
      expect([verdict(both), (await world.client.logEntry(both)).reason]).toEqual([
        "400 invalid_request",
        "ambiguous_method",
      ]);
    });

    it("does not issue while another candidate cannot answer", async () => {
      const { second, add, exchange } = await twoIssuers();
      second.oidc.misbehave(() => new Response("", { status: 500 }));
      await add(world, { jwks_uri: second.oidc.jwksUri });
      const reply = await exchange(world);
      expect([verdict(reply), reply.headers.get("retry-after")]).toEqual([
        "503 temporarily_unavailable",
        "2",
      ]);
    });
  });
}
