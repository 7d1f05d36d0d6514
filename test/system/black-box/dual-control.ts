import { afterAll, beforeAll, expect, it } from "vitest";
import { createApprovals } from "../../../shared/resource/index.ts";
import { uniqueName } from "../../support/client.ts";
import { clientWith, namedAdmin, privilegedWorkload } from "../../support/oauth.ts";
import { methodFor, oidc } from "../../support/workloads.ts";

export function dualControl(world) {
  let [first, second, third, ci, service, otherService, methods] = [];
  const approve = (admin, { body }) => admin.admin("POST", `/approvals/${body.id}/approve`);
  const read = async (path) => (await first.admin("GET", path)).body;

  beforeAll(async () => {
    [first, second, third] = [await namedAdmin(world), await namedAdmin(world), await namedAdmin(world)];
    ci = await privilegedWorkload(world, ["tokenferry:admin"]);
    service = await privilegedWorkload(world, ["tokenferry:approvals"]);
    otherService = await privilegedWorkload(world, ["tokenferry:approvals"]);
    methods = [];
    for (let n = 0; n < 8; n++) methods.push(`/methods/${(await methodFor(world, oidc)).id}`);
    expect((await world.client.admin("PATCH", "/settings", { dual_control: true })).body.dual_control).toBe(
      true,
    );
  });

  afterAll(async () => {
    expect(
      (await approve(second, await first.admin("PATCH", "/settings", { dual_control: false }))).body.status,
    ).toBe("approved");
  });

  it("holds a change until another named admin approves it, and then applies what was shown", async () => {
    const held = await first.admin("PATCH", methods[0], { config: { allowed_subjects: ["job:.*"] } });
    expect(held).toMatchObject({
      status: 202,
      body: { action: "rbac_change", status: "pending", before: { version: 1 } },
    });
    for (const outsider of [first, world.client, ci])
      expect((await approve(outsider, held)).status).toBe(403);
    expect((await read(methods[0])).version).toBe(1);

    expect((await approve(second, held)).body.status).toBe("approved");
    expect(await read(methods[0])).toMatchObject({ ...held.body.after, scopes: expect.any(Array) });
    expect((await read("/audit?resource=method&limit=1")).items[0]).toMatchObject({
      actor: { id: first.id },
      approval_id: held.body.id,
      approved_by: [{ id: second.id }],
    });
  });

  it("shows the approver whom a change or a deletion would lock out, as of the time of reading", async () => {
    const held = [
      await first.admin("PATCH", methods[7], { config: { allowed_subjects: ["job:other"] } }),
      await first.admin("DELETE", methods[7]),
    ];
    expect(held[0].body.preview.lost).toEqual([]);
    await world.client.login({ method_id: held[0].body.resource_id, ...(await oidc.credential(world)) });
    for (const { body } of held) {
      expect((await read(`/approvals/${body.id}`)).preview.lost).toMatchObject([{ subject: oidc.subject }]);
      await first.admin("POST", `/approvals/${body.id}/reject`);
    }
  });

  it("holds what shapes a token, and shows the approver that the subject is another method's too", async () => {
    const held = await first.admin("POST", "/app-connections", {
      name: uniqueName("cloud"),
      token_format: "jwt",
    });
    await approve(second, held);
    const shape = {
      token_subject: "prod:deploy",
      token_claims: { team: "{{claims.team}}" },
      other_app_connection_ids: [held.body.after.id],
    };
    await approve(second, await first.admin("PATCH", methods[5], shape));
    expect([
      (await read(`/app-connections/${held.body.after.id}`)).token_format,
      await read(methods[5]),
    ]).toMatchObject(["jwt", shape]);

    const copy = await first.admin("PATCH", methods[6], shape);
    expect([copy.status, (await read(methods[6])).token_subject]).toEqual([202, null]);
    expect((await read(`/approvals/${copy.body.id}`)).warnings).toEqual([
      expect.stringContaining("the same subject as"),
    ]);
    expect((await first.admin("PATCH", methods[5], { disabled: true })).status).toBe(200);
  });

  it("applies a change once when two approvals come together", async () => {
    const held = await first.admin("PATCH", methods[1], { tags: ["once"] });
    const replies = await Promise.all([second, third, second, third].map((admin) => approve(admin, held)));
    expect(replies.map(({ status }) => status).sort()).toEqual([200, 409, 409, 409]);
    expect((await read(methods[1])).version).toBe(2);
  });

  it("needs two admins for a workload's change", async () => {
    const name = uniqueName("by-ci");
    const held = await ci.admin("POST", "/app-connections", { name });
    expect((await approve(first, held)).body.status).toBe("pending");
    expect((await approve(first, held)).status).toBe(409);
    expect((await read(`/app-connections?q=${name}`)).items).toEqual([]);
    await approve(second, held);
    expect((await read(`/app-connections?q=${name}`)).items).toEqual([held.body.after]);
  });

  it("disables a method at once, which voids what was pending on it, but holds a disable with a rider", async () => {
    const held = await first.admin("PATCH", methods[2], { tags: ["late"] });
    expect((await first.admin("PATCH", methods[2], { disabled: true, tags: ["rider"] })).status).toBe(202);
    expect((await ci.admin("PATCH", methods[2], { disabled: true })).status).toBe(200);
    expect((await approve(second, held)).body.message).toContain("has changed since");
    expect([(await read(`/approvals/${held.body.id}`)).status, (await read(methods[2])).tags]).toEqual([
      "stale",
      [],
    ]);
    expect((await first.admin("PATCH", methods[2], { disabled: false })).status).toBe(202);
  });

  it("ends a rejected change, and refuses at once one that could never be applied", async () => {
    const held = await first.admin("DELETE", methods[3]);
    expect((await second.admin("POST", `/approvals/${held.body.id}/reject`)).body.status).toBe("rejected");
    expect([(await approve(third, held)).status, (await read(methods[3])).version]).toEqual([409, 1]);
    expect((await first.admin("POST", "/admins", { name: second.name, role: "admin" })).status).toBe(409);
  });

  it("gives a new admin's token to the one who asked, and lets it work only once approved", async () => {
    const held = await first.admin("POST", "/admins", { name: uniqueName("new"), role: "admin" });
    const newcomer = clientWith(world, held.body.token);
    expect((await approve(newcomer, held)).status).toBe(401);
    expect((await approve(second, held)).text).not.toMatch(/tfa_|token_hash/);

    const asked = await newcomer.admin("PATCH", methods[4], { tags: ["orphan"] });
    const removal = await first.admin("PATCH", `/admins/${held.body.after.id}`, { disabled: true });
    // Replacing their token does not void their removal, and their request goes with them.
    const renewed = clientWith(world, (await newcomer.admin("POST", "/admins/me/token")).body.token);
    expect((await approve(second, removal)).status).toBe(200);
    expect([(await renewed.admin("GET", "/methods")).status, (await approve(second, asked)).status]).toEqual([
      401, 409,
    ]);
  });

  it("lets a service redeem an approved action once, for that exact payload", async () => {
    const helperFor = ({ token }) =>
      createApprovals({
        issuer: world.target.url ?? world.issuer,
        fetch: (url, init) =>
          (world.target.fetch ?? fetch)(url, {
            ...init,
            headers: { ...init.headers, authorization: `Bearer ${token}` },
          }),
      });
    const approvals = helperFor(service);
    const payload = { user: 7, factors: ["totp"] };
    const { id } = await approvals.request("mfa_disable", payload, "lost phone");
    const refusalOf = (attempt) =>
      attempt.then(
        () => "redeemed",
        ({ status }) => status,
      );

    await approve(first, { body: { id } });
    expect(await refusalOf(approvals.redeem(id, "mfa_disable", payload))).toBe(409);
    expect((await approve(second, { body: { id } })).body).toMatchObject({ status: "approved", payload });
    expect(await refusalOf(approvals.redeem(id, "mfa_disable", { ...payload, user: 8 }))).toBe(409);
    expect(await refusalOf(approvals.redeem(id, "siem_change", payload))).toBe(409);
    expect(await refusalOf(helperFor(otherService).redeem(id, "mfa_disable", payload))).toBe(404);
    expect(await refusalOf(approvals.request("rbac_change", payload))).toBe(400);

    const twice = await Promise.all(
      [1, 2].map(() => refusalOf(approvals.redeem(id, "mfa_disable", { factors: ["totp"], user: 7 }))),
    );
    expect([twice.sort(), (await approvals.get(id)).status]).toEqual([[409, "redeemed"], "redeemed"]);
  });
}
