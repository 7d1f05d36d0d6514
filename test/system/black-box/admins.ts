import { decodeJwt } from "jose";
import { expect, it, vi } from "vitest";
import {
  clientWith,
  createDpopKey,
  namedAdmin,
  postForm,
  privilegedWorkload,
  tokenFrom,
} from "../../support/oauth.ts";
import { k8sByReview, methodFor, oidc } from "../../support/workloads.ts";

export function adminsAndAudit(world) {
  const status = async (client, ...call) => (await client.admin(...call)).status;

  it("shows an admin's token once, lets only its holder replace it, and revokes it at once", async () => {
    const [holder, other] = [await namedAdmin(world, "viewer"), await namedAdmin(world)];
    expect((await other.admin("GET", "/admins?limit=1000")).text).not.toMatch(/tfa_|token_hash/);
    expect(await status(other, "POST", `/admins/${holder.id}/token`)).toBe(403);

    const renewed = clientWith(world, (await holder.admin("POST", "/admins/me/token")).body.token);
    expect([await status(holder, "GET", "/methods"), await status(renewed, "GET", "/methods")]).toEqual([
      401, 200,
    ]);
    await other.admin("PATCH", `/admins/${holder.id}`, { disabled: true });
    expect(await status(renewed, "GET", "/methods")).toBe(401);
  });

  it("lets a workload administer within its scope, until its token is revoked or its scope removed", async () => {
    const [writer, reader] = [
      await privilegedWorkload(world, ["tokenferry:admin"]),
      await privilegedWorkload(world, ["tokenferry:read"]),
    ];
    const { id } = await writer.createConnection();
    expect([
      await status(reader, "GET", `/app-connections/${id}`),
      await status(reader, "DELETE", `/app-connections/${id}`),
    ]).toEqual([200, 403]);
    const [entry] = (await reader.admin("GET", "/audit?limit=1")).body.items;
    expect(entry.actor).toEqual({
      kind: "workload",
      id: writer.method.id,
      name: decodeJwt(writer.token).sub,
    });

    await postForm(world.client, "/oauth/revoke", { token: writer.token });
    await world.client.admin("PATCH", `/methods/${reader.method.id}`, { scopes: [] });
    expect([await status(writer, "GET", "/methods"), await status(reader, "GET", "/methods")]).toEqual([
      401, 403,
    ]);
  });

  it("never hands a connection's tokenferry scopes down to its methods", async () => {
    const { connection } = await privilegedWorkload(world, ["tokenferry:admin"]);
    const token = await tokenFrom(
      world,
      await methodFor(world, oidc, {}, { app_connection_id: connection.id }),
    );
    expect([decodeJwt(token).scope, await status(clientWith(world, token), "GET", "/methods")]).toEqual([
      "",
      403,
    ]);
  });

  it("holds an administering workload to its binding, even one that is required later", async () => {
    const { connection, method, token: unbound } = await privilegedWorkload(world, ["tokenferry:read"]);
    await world.client.admin("PATCH", `/app-connections/${connection.id}`, { require_binding: ["dpop"] });
    const key = await createDpopKey();
    const token = await tokenFrom(world, method, {
      dpop: await key.proof(`${world.issuer}/workload-identity/login`),
    });
    const proven = {
      authorization: `DPoP ${token}`,
      dpop: await key.proof(`${world.issuer}/workload-identity/methods`, { token, htm: "GET" }),
    };
    expect(await status(clientWith(world, unbound), "GET", "/methods")).toBe(401);
    expect(await status(clientWith(world, token), "GET", "/methods")).toBe(401);
    expect(await status(world.client, "GET", "/methods?limit=1", undefined, proven)).toBe(200);
  });

  it("audits each change with who, before and after, and logs it, with no secret", async () => {
    const author = await namedAdmin(world);
    const { id } = await methodFor({ ...world, client: author }, k8sByReview);
    await author.admin("PATCH", `/methods/${id}`, { tags: ["prod"] });
    await author.admin("PATCH", `/methods/${id}`, { tags: ["prod"] });
    await author.admin("PATCH", `/methods/${id}`, { tags: "not valid", type: "other" });
    await author.admin("DELETE", `/methods/${id}`);

    const query = `/audit?resource=method&resource_id=${id}&actor=${author.name}`;
    const { body, text } = await author.admin("GET", query);
    expect(body.items).toMatchObject([
      { action: "delete", before: { version: 2 }, after: null },
      {
        action: "update",
        before: { tags: [] },
        after: { tags: ["prod"] },
        actor: { kind: "admin", id: author.id },
      },
      { action: "create", before: null, after: { has_reviewer_token: true } },
    ]);
    expect(text).not.toMatch(/eyJ|sealed/);
    await vi.waitFor(
      async () =>
        expect(await world.target.logs()).toContainEqual({
          event: "audit",
          ...JSON.parse(JSON.stringify(body.items[1])),
        }),
      { timeout: 5000 },
    );

    const first = await author.admin("GET", `${query}&format=jsonl&limit=2`);
    const rest = await author.admin(
      "GET",
      `${query}&format=jsonl&cursor=${first.headers.get("x-next-cursor")}`,
    );
    expect((first.text + rest.text).trim().split("\n").map(JSON.parse)).toEqual(body.items);
    expect((await author.admin("GET", `${query}&since=2999-01-01`)).body.items).toEqual([]);
  });
}
