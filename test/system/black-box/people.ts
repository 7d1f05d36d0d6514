import { afterAll, beforeAll, expect, it } from "vitest";
import { uniqueName } from "../../support/client.ts";
import { signInAs, startIdentityProvider } from "../../support/identity-provider.ts";
import { approveAs, person, statusOf } from "../../support/people.ts";
import { oidc } from "../../support/workloads.ts";

export function people(world) {
  beforeAll(async () => {
    world.provider = await startIdentityProvider(world.issuer);
    expect(await statusOf(world.client, "PATCH", "/settings", { sso: world.provider.settings })).toBe(200);
  });
  afterAll(() => world.provider?.stop());

  it("signs people in by their groups, and suspends one", async () => {
    const [ada, vi] = [await person(world, "ada"), await person(world, "vi")];
    expect([ada.permissions.includes("write"), vi.permissions]).toEqual([true, ["read"]]);
    expect((await signInAs(world.target, world.provider, "nobody")).reply.status).toBe(403);
    await ada.admin("POST", `/admins/${vi.id}/suspend`);
    expect([await statusOf(vi), (await signInAs(world.target, world.provider, "vi")).reply.status]).toEqual([
      401, 403,
    ]);
    expect([await statusOf(ada, "POST", "/logout"), await statusOf(ada)]).toEqual([204, 401]);
  });

  it("lets two of them pass a batch that needs several commits, with every audit entry in the chain", async () => {
    const [ada, ben] = [await person(world, "ada"), await person(world, "ben")];
    await ada.admin("PATCH", "/settings", { dual_control: true });
    const name = uniqueName("batch");
    const methods = Array.from({ length: 25 }, (_, n) => ({
      action: "create",
      resource: "method",
      body: { name: `${name}-${n}`, type: oidc.type, config: oidc.config(world) },
      app_connections: [name],
    }));
    const held = await ada.admin("POST", "/batches", {
      changes: [{ action: "create", resource: "app_connection", body: { name } }, ...methods],
    });
    const approved = await approveAs(ben, held);
    await approveAs(ben, await ada.admin("PATCH", "/settings", { dual_control: false }));
    expect(approved.body.status).toBe("approved");
    expect(await world.client.verdict(held.body.changes[25].after, await oidc.credential(world))).toBe("200");

    const { items } = (await ada.admin("GET", "/audit?limit=60")).body;
    expect(items.slice(0, -1).map(({ previous_hash }) => previous_hash)).toEqual(
      items.slice(1).map(({ hash }) => hash),
    );
    expect((await ada.admin("GET", "/audit/head")).body.hash).toMatch(
      new RegExp(`^(?=${items[0].hash})[0-9a-f]{64}$`),
    );
    expect((await ada.admin("POST", "/secret/reseal")).body).toEqual({ resealed: 0, unreadable: [] });
  });

  it("logs nothing of the provider's secrets, nor a session's token", async () => {
    await person(world, "cy");
    const logged = JSON.stringify(await world.target.logs());
    expect([...world.provider.secrets, "tfa_session"].filter((secret) => logged.includes(secret))).toEqual(
      [],
    );
  });
}
