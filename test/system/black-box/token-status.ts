import { decodeJwt } from "jose";
import { beforeAll, expect, it } from "vitest";
import { createDpopKey, isActive, postForm, privilegedWorkload, tokenFrom } from "../../support/oauth.ts";
import { tamper } from "../../support/tokens.ts";
import { methodFor, oidc } from "../../support/workloads.ts";

export function tokenStatus(world) {
  let caller = {};
  beforeAll(async () => {
    caller = await privilegedWorkload(world, ["tokenferry:introspect"]);
  });
  const introspect = (token, headers) => postForm(world.client, "/oauth/introspect", { token }, headers);

  it("gives an active token's claims, and nothing for anything else", async () => {
    const token = await tokenFrom(world, await methodFor(world, oidc));
    const asCaller = { authorization: `Bearer ${caller.token}` };
    expect((await introspect(token, asCaller)).body).toEqual({
      active: true,
      token_type: "Bearer",
      ...decodeJwt(token),
    });
    for (const other of ["text", tamper(token, { scope: "more" }), await oidc.token(world)]) {
      expect((await introspect(other, asCaller)).body).toEqual({ active: false });
    }
    expect((await introspect(undefined, asCaller)).body.error).toBe("invalid_request");
  });

  it("answers only a caller with the scope, on a connection that is meant for Tokenferry", async () => {
    const { id } = await world.client.createConnection({ scopes: ["tokenferry:introspect"] });
    const elsewhere = await tokenFrom(
      world,
      await methodFor(world, oidc, {}, { app_connection_id: id, scopes: ["tokenferry:introspect"] }),
    );
    const reader = await privilegedWorkload(world, ["tokenferry:read"]);
    expect(decodeJwt(elsewhere).scope).toBe("");
    for (const [token, challenge] of [
      [undefined, /^Bearer, DPoP/],
      [elsewhere, /invalid_token/],
      [world.target.adminToken, /invalid_token/],
      [reader.token, /insufficient_scope/],
    ]) {
      const reply = await introspect(caller.token, token && { authorization: `Bearer ${token}` });
      expect([reply.status, reply.headers.get("www-authenticate")]).toEqual([
        401,
        expect.stringMatching(challenge),
      ]);
    }
  });

  it("holds a bound caller to its key", async () => {
    const { method } = await privilegedWorkload(world, ["tokenferry:introspect"], {
      require_binding: ["dpop"],
    });
    const key = await createDpopKey();
    const token = await tokenFrom(world, method, {
      dpop: await key.proof(`${world.issuer}/workload-identity/login`),
    });
    const proven = {
      authorization: `DPoP ${token}`,
      dpop: await key.proof(`${world.issuer}/oauth/introspect`, { token }),
    };
    expect((await introspect(token, { authorization: `Bearer ${token}` })).status).toBe(401);
    expect((await introspect(token, proven)).body).toMatchObject({
      active: true,
      token_type: "DPoP",
      cnf: { jkt: key.jkt },
    });
    expect((await introspect(token, proven)).body.error).toBe("invalid_dpop_proof");
  });

  const admin = (...call) => world.client.admin(...call);
  it.each([
    ["its holder revokes it", ({ token }) => postForm(world.client, "/oauth/revoke", { token })],
    ["an admin revokes its jti", ({ token }) => admin("POST", "/revocations", { jti: decodeJwt(token).jti })],
    [
      "an admin revokes its method's tokens",
      ({ method }) => admin("POST", "/revocations", { method_id: method.id }),
    ],
    ["its method is disabled", ({ method }) => admin("PATCH", `/methods/${method.id}`, { disabled: true })],
    ["its method is deleted", ({ method }) => admin("DELETE", `/methods/${method.id}`)],
    [
      "its connection is disabled",
      ({ method }) => admin("PATCH", `/app-connections/${method.app_connection_id}`, { disabled: true }),
    ],
  ])("calls a token inactive once %s", async (_name, end) => {
    const method = await methodFor(
      world,
      oidc,
      {},
      { app_connection_id: (await world.client.createConnection()).id },
    );
    const token = await tokenFrom(world, method);
    expect(await isActive(world, caller, token)).toBe(true);
    expect((await end({ token, method })).status).toBeLessThan(300);
    expect(await isActive(world, caller, token)).toBe(false);
  });

  it("leaves other tokens active, those issued just after a revocation too", async () => {
    const method = await methodFor(world, oidc);
    await admin("POST", "/revocations", { method_id: method.id });
    const [revoked, kept] = [await tokenFrom(world, method), await tokenFrom(world, method)];
    await postForm(world.client, "/oauth/revoke", { token: revoked });
    // Forged, so it must revoke nothing, and the answer must not say so.
    expect(
      (
        await postForm(world.client, "/oauth/revoke", {
          token: tamper(revoked, { jti: decodeJwt(kept).jti }),
        })
      ).status,
    ).toBe(200);
    expect(await isActive(world, caller, kept)).toBe(true);
  });
}
