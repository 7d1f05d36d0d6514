import { decodeJwt, decodeProtectedHeader } from "jose";
import { expect, it } from "vitest";
import { uniqueName } from "../../support/client.ts";
import {
  clientWith,
  GRANTS,
  generatedAudience,
  isActive,
  postForm,
  privilegedWorkload,
} from "../../support/oauth.ts";
import { methodFor, oidc } from "../../support/workloads.ts";

export function otherConnections(world) {
  const connect = (fields = {}) =>
    world.client.createConnection({ audience: `api://${uniqueName("app")}`, ...fields });
  const patch = (collection, { id }, body) => world.client.admin("PATCH", `/${collection}/${id}`, body);
  const login = async (method, resource, more = {}) =>
    world.client.attempt(method, { ...(await oidc.credential(world)), resource, ...more });
  const oauth = async ({ client_id }, fields) =>
    (
      await postForm(world.client, "/oauth/token", {
        ...GRANTS.assertion(await oidc.token(world)),
        client_id,
        ...fields,
      })
    ).body;

  async function setUp(otherFields = {}, methodFields = {}) {
    const [own, other] = [
      await connect({ scopes: ["read", "own"] }),
      await connect({ scopes: ["read", "other"], ...otherFields }),
    ];
    const fields = { app_connection_id: own.id, other_app_connection_ids: [other.id], ...methodFields };
    return { own, other, method: await methodFor(world, oidc, {}, fields) };
  }

  it("picks a connection by its audience on every route, with that one's scopes and format", async () => {
    const { own, other, method } = await setUp({ token_format: "jwt" });
    const ofOther = [
      (await login(method, other.audience)).body.cv_jwt,
      (await oauth(method, { resource: other.audience })).access_token,
      (await oauth(method, { audience: [other.audience, generatedAudience(world, method)] })).access_token,
      (await oauth(method, { scope: `${other.audience}/.default` })).access_token,
      (await oauth(own, { resource: other.audience })).access_token,
    ];
    for (const token of ofOther) {
      expect(decodeJwt(token)).toMatchObject({
        aud: other.audience,
        app_connection_id: other.id,
        scope: "read other",
      });
      expect(decodeProtectedHeader(token).typ).toBe("JWT");
    }
    for (const resource of [undefined, own.audience])
      expect(decodeJwt((await login(method, resource)).body.cv_jwt)).toMatchObject({
        aud: own.audience,
        scope: "read own",
      });
    expect((await oauth(other, {})).error).toBe("invalid_client");

    // As it was read, so with its inherited scopes spelled out.
    expect((await patch("methods", method, method)).status).toBe(200);
    expect((await login(method, other.audience)).body.scope).toBe("read other");
  });

  it("refuses a resource that matches none or two, and checks .default only with other connections", async () => {
    const { own, other, method } = await setUp();
    const stranger = await connect();
    expect((await login(method, stranger.audience)).log.reason).toBe("target_not_allowed");
    expect((await login(method, [other.audience])).status).toBe(400);
    for (const asked of [{ scope: "api://any/.default" }, { resource: [own.audience, other.audience] }])
      expect((await oauth(method, asked)).error).toBe("invalid_target");

    await patch("app-connections", stranger, { audience: other.audience });
    const { body } = await patch("methods", method, { other_app_connection_ids: [other.id, stranger.id] });
    expect(body.warnings).toEqual([expect.stringContaining("Two of its connections")]);
    expect((await login(method, other.audience)).log.reason).toBe("ambiguous_target");

    await patch("methods", method, { other_app_connection_ids: [] });
    expect(decodeJwt((await oauth(method, { scope: "api://any/.default" })).access_token).aud).toBe(
      own.audience,
    );
  });

  it("gives a method that lists scopes only those, and never a tokenferry scope through an other connection", async () => {
    const scopes = ["other", "tokenferry:admin"];
    const { other, method } = await setUp(
      { audience: `${world.issuer}/workload-identity`, scopes: ["read", ...scopes] },
      { scopes },
    );
    expect(method.warnings).toEqual([expect.stringContaining("tokenferry:admin is not granted")]);
    expect((await login(method)).body.scope).toBe("");
    const { cv_jwt, scope } = (await login(method, other.audience)).body;
    expect([scope, (await clientWith(world, cv_jwt).admin("GET", "/methods")).status]).toEqual([
      "other",
      403,
    ]);
    expect((await login(method, other.audience, { scope: "read" })).log.reason).toBe("scope_not_granted");
    expect((await patch("methods", method, { scopes: ["foreign"] })).body.message).toContain(
      "none of its app connections has foreign",
    );
  });

  it("goes by the chosen connection's binding and state", async () => {
    const { own, other, method } = await setUp({ require_binding: ["dpop"] });
    const reasons = async () => [
      (await login(method)).log.reason,
      (await login(method, other.audience)).log.reason,
    ];
    expect(await reasons()).toEqual([null, "binding_required"]);
    await patch("app-connections", other, { require_binding: [], disabled: true });
    expect(await reasons()).toEqual([null, "connection_disabled"]);
    await patch("app-connections", other, { disabled: false });
    await patch("app-connections", own, { disabled: true });
    expect(await reasons()).toEqual(["connection_disabled", null]);
    expect((await oauth(own, { resource: other.audience })).error).toBe("invalid_client");
  });

  it("keeps a connection that a method reaches, and ends its tokens for good when the method loses it", async () => {
    const { other, method } = await setUp();
    const introspector = await privilegedWorkload(world, ["tokenferry:introspect"]);
    const tokens = [(await login(method)).body.cv_jwt, (await login(method, other.audience)).body.cv_jwt];
    const states = () => Promise.all(tokens.map((token) => isActive(world, introspector, token)));
    expect(await states()).toEqual([true, true]);
    expect((await world.client.admin("DELETE", `/app-connections/${other.id}`)).status).toBe(409);
    expect(
      (await world.client.admin("GET", `/methods?app_connection_id=${other.id}`)).body.items,
    ).toHaveLength(1);

    await patch("methods", method, { other_app_connection_ids: null });
    expect(await states()).toEqual([true, false]);
    await patch("methods", method, { other_app_connection_ids: [other.id] });
    tokens.push((await login(method, other.audience)).body.cv_jwt);
    expect(await states()).toEqual([true, false, true]);

    await world.client.admin("DELETE", `/methods/${method.id}`);
    expect((await world.client.admin("DELETE", `/app-connections/${other.id}`)).status).toBe(204);
  });

  it("replaces as many connections as a method may have in one change, and no more", async () => {
    const { method } = await setUp();
    const ids = [];
    for (let count = 0; count < 40; count++) ids.push((await connect()).id);
    const link = async (other_app_connection_ids) =>
      (await patch("methods", method, { other_app_connection_ids })).status;
    expect([
      await link(ids.slice(0, 20)),
      await link(ids.slice(20)),
      await link(ids.slice(19)),
      await link([2 ** 40]),
    ]).toEqual([200, 200, 400, 400]);
  });
}
