import { beforeAll, expect, it } from "vitest";
import { createClient } from "../../support/client.ts";
import { k8sByReview } from "../../support/workloads.ts";
import {
  BUILD_TIMEOUT_MS,
  buildProvider,
  ci,
  connection,
  method,
  openWorkspace,
  withLifecycle,
} from "./workspace.ts";

beforeAll(buildProvider, BUILD_TIMEOUT_MS);

/** Terraform runs as one named admin, and another approves. `before` runs while dual control is still off. */
async function underDualControl(program = undefined, before = undefined) {
  const world = await openWorkspace(program);
  const [first, second] = await Promise.all(
    ["first", "second"].map(
      async (name) => (await world.client.admin("POST", "/admins", { name, role: "admin" })).body,
    ),
  );
  await before?.(world);
  await world.change("/settings", { dual_control: true });
  world.env.TOKENFERRY_ADMIN_TOKEN = first.token;
  const approver = createClient({ ...world.service, adminToken: second.token });
  const pending = async () => (await approver.admin("GET", "/approvals?status=pending")).body.items;

  return {
    ...world,
    approver,
    approverToken: second.token,
    pending,
    /** Applies, expects one request and no change to the state, and returns the request. */
    async held(what: string, ...args: string[]) {
      const error = await world.failedApply(...args);
      const [approval, ...others] = await pending();
      expect(others).toEqual([]);
      expect(error).toContain(`Approval ${approval.id} is needed to ${what}`);
      expect(error).toContain(`tokenferry approvals approve ${approval.id}`);
      return approval;
    },
    async decide({ id }, verb = "approve") {
      expect((await approver.admin("POST", `/approvals/${id}/${verb}`)).status).toBe(200);
    },
  };
}

const applied =
  (...blocks) =>
  async (world) => {
    world.write(...blocks.map((each) => each(world)));
    await world.apply();
  };
const ledger = () => connection("ledger");

it.each(["tofu", "terraform"])(
  "%s records no held change, asks once, and adopts what is approved",
  async (program) => {
    const world = await underDualControl(program);
    world.write(ledger(), ci(world));
    const ofConnection = await world.held('create app connection "ledger"');
    expect(await world.held('create app connection "ledger"')).toEqual(ofConnection);
    expect(world.state()).toEqual({});
    await world.decide(ofConnection);

    const ofMethod = await world.held('create method "ci"');
    expect(Object.keys(world.state())).toEqual(["ledger"]);
    await world.decide(ofMethod);
    expect(await world.apply()).toContain(`Approval ${ofMethod.id} has created it`);
    expect(world.state().ci).toMatchObject({ id: ofMethod.after.id, client_id: ofMethod.after.client_id });
    await world.emptyPlan();

    world.write(ledger(), ci(world, {}, { tags: ["new"] }));
    const ofUpdate = await world.held('update method "ci"');
    expect(await world.held('update method "ci"')).toEqual(ofUpdate);
    expect(world.state().ci).toMatchObject({ tags: [], version: 1 });
    await world.decide(ofUpdate);
    expect(await world.apply()).toContain("0 added, 0 changed");
    expect(world.state().ci).toMatchObject({ tags: ["new"], version: 2 });

    world.write(ledger());
    const ofDeletion = await world.held('delete method "ci"');
    expect(await world.held('delete method "ci"')).toEqual(ofDeletion);
    expect(Object.keys(world.state())).toEqual(["ledger", "ci"]);
    await world.decide(ofDeletion);
    await world.apply();
    expect(Object.keys(world.state())).toEqual(["ledger"]);
  },
);

it("asks anew after a rejection or for another change, and disables at once", async () => {
  const world = await underDualControl("tofu", applied(ledger, ci));
  world.write(ledger(), ci(world, {}, { tags: ["one"] }));
  const rejected = await world.held("update");
  await world.decide(rejected, "reject");
  expect((await world.held("update")).id).not.toBe(rejected.id);

  // The same request by someone else may hold another reviewer token, so it does not count.
  await world.approver.admin("PATCH", "/methods/1", { tags: ["other"] });
  world.write(ledger(), ci(world, {}, { tags: ["other"] }));
  await world.failedApply();
  expect((await world.pending()).map(({ after }) => after.tags)).toEqual([["other"], ["other"], ["one"]]);

  world.write(ledger(), ci(world, {}, { disabled: true }));
  await world.apply();
  expect((await world.stored()).ci).toMatchObject({ disabled: true, tags: [] });
});

it("adopts a method with a reviewer token, and leaves it disabled if it was stopped in between", async () => {
  const world = await underDualControl("tofu", applied(ledger));
  world.write(ledger(), method("pods", { k8s_sa: k8sByReview.config(world), disabled: false }));
  const approval = await world.held("create");
  expect(await world.held("create")).toEqual(approval);
  await world.decide(approval);
  await world.approver.admin("PATCH", `/methods/${approval.after.id}`, { disabled: true });

  await world.apply();
  expect(await world.apply()).toContain("this apply leaves it so");
  expect(world.state().pods).toMatchObject({ disabled: true, has_reviewer_token: true });
  expect(await world.pending()).toEqual([]);
});

it("adopts no record that no approval made, nor one that the configuration does not describe", async () => {
  const world = await underDualControl("tofu", ({ client }) =>
    client.createConnection({ name: "Older", scopes: ["read", "write"] }),
  );
  world.write(ledger());
  await world.decide(await world.held("create"));

  world.write(connection("ledger", { scopes: ["read"] }), connection("older", { name: "Older" }));
  const errors = await world.failedApply();
  for (const id of [1, 2]) expect(errors).toContain(`App connection ${id} has this name already.`);
  expect(errors).toContain('an import block whose id is "1"');
  expect(world.state()).toEqual({});
});

it("adopts nothing that another admin asked for, and one record only once", async () => {
  const world = await underDualControl();
  world.write(ledger());
  await world.decide(await world.held("create"));
  const asApprover = { TOKENFERRY_ADMIN_TOKEN: world.approverToken };
  expect(await world.refused(["apply", "-auto-approve"], asApprover)).toContain("has this name already");

  world.write(ledger(), ci(world, {}, { scopes: ["read"] }));
  expect(await world.ok(["plan"])).not.toContain('warns about method "ci"');
  world.write(ledger(), connection("twin", { name: "ledger" }));
  expect(await world.failedApply()).toContain("has this name already");
  expect(Object.keys(world.state())).toHaveLength(1);
});

it("does not delete the record that create_before_destroy has just adopted", async () => {
  const world = await underDualControl();
  world.write(withLifecycle(ledger(), "create_before_destroy = true"));
  await world.decide(await world.held("create"));
  await world.apply();
  expect(await world.apply("-replace=tokenferry_app_connection.ledger")).toContain("it was not deleted");
  expect(await world.pending()).toEqual([]);
  await world.emptyPlan();
});
