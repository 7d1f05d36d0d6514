import { beforeAll, expect, it } from "vitest";
import { serve } from "../../support/client-world.ts";
import {
  BUILD_TIMEOUT_MS,
  buildProvider,
  ci,
  connection,
  openWorkspace,
  withLifecycle,
} from "./workspace.ts";

beforeAll(buildProvider, BUILD_TIMEOUT_MS);

const isDisabled = async (world) => [
  (await world.stored()).ci.disabled,
  (await world.stored("app-connections")).ledger.disabled,
];
const configure = (world, disabled, description = "") =>
  world.write(connection("ledger", { disabled, description }), ci(world, {}, { disabled, description }));
async function stop(world) {
  await world.change("/methods/1", { disabled: true });
  await world.change("/app-connections/1", { disabled: true });
}

it.each(["tofu", "terraform"])(
  "outlasts routine applies of %s, until false is new in the configuration",
  async (program) => {
    const world = await openWorkspace(program);
    configure(world, undefined);
    await world.apply();
    await stop(world);
    expect(await world.emptyPlan()).toContain("It is disabled, and this apply leaves it so.");
    configure(world, undefined, "routine");
    expect(await world.apply()).toContain("2 changed");
    expect(await isDisabled(world)).toEqual([true, true]);
    expect(await world.refused(["plan", "-replace=tokenferry_method.ci"])).toContain(
      "its replacement would not be",
    );

    configure(world, false, "routine");
    expect(await world.apply()).toContain("this apply enables it");
    expect(await isDisabled(world)).toEqual([false, false]);

    await stop(world);
    configure(world, false, "routine again");
    expect(await world.apply()).toContain("2 changed");
    expect(await isDisabled(world)).toEqual([true, true]);
    await world.emptyPlan();

    for (const disabled of [true, false]) {
      configure(world, disabled, "routine again");
      await world.apply();
      expect(await isDisabled(world)).toEqual([disabled, disabled]);
    }
  },
);

it("outlasts a false that was added while nothing was disabled", async () => {
  const world = await openWorkspace();
  for (const disabled of [undefined, false]) {
    configure(world, disabled);
    await world.apply();
  }
  expect((await world.stored()).ci.version).toBe(1);
  await stop(world);
  await world.apply();
  expect(await isDisabled(world)).toEqual([true, true]);
});

it("outlasts a taint, and a new address", async () => {
  const world = await openWorkspace();
  configure(world, undefined);
  await world.apply();
  await world.change("/methods/1", { disabled: true });
  world.write(connection("ledger"), ci(world, {}, { name: "ci" }, "moved"));
  expect(await world.failedApply()).toContain("its replacement would not be");
  world.write(connection("ledger"), ci(world, {}, {}, "renamed"));
  expect(await world.ok(["plan"])).toContain("that one does not inherit the stop");
  configure(world, undefined);
  await world.ok(["taint", "tokenferry_method.ci"]);
  expect(await world.failedApply()).toContain("its replacement would not be");
});

it.each([undefined, false])(
  "settles under ignore_changes with disabled = %s, and outlasts its removal",
  async (disabled) => {
    const world = await openWorkspace();
    world.write(
      connection("ledger"),
      withLifecycle(ci(world, {}, { disabled }), "ignore_changes = [disabled]"),
    );
    await world.apply();
    for (const isStopped of [false, true]) {
      await world.change("/methods/1", { disabled: isStopped });
      await world.apply();
      await world.emptyPlan();
    }
    configure(world, disabled);
    await world.apply();
    expect(await isDisabled(world)).toEqual([true, false]);
  },
);

it("is not overwritten if it comes at the last moment", async () => {
  const world = await openWorkspace();
  configure(world, false);
  await world.apply();
  const gateway = await serve(async (request) => {
    const { method, headers, url } = request;
    if (method === "PATCH") await stop(world);
    const { pathname, search } = new URL(url);
    const body = method === "GET" ? undefined : await request.text();
    return fetch(world.service.url + pathname + search, { method, headers, body });
  });
  world.env.TOKENFERRY_URL = gateway.url;
  configure(world, false, "routine");
  expect(await world.failedApply()).toContain('Cannot update app connection "ledger"');
  expect((await world.stored("app-connections")).ledger).toMatchObject({ disabled: true, description: "" });
});

it("outlasts a plan that was saved before it, and one without a refresh", async () => {
  const world = await openWorkspace();
  configure(world, true);
  await world.apply();
  configure(world, false);
  await world.ok(["plan", "-out=saved"]);
  await world.change("/app-connections/1", { description: "Keep this off" });
  expect(await world.failedApply("saved")).toContain("It has changed since Terraform read it");
  expect(await world.failedApply("-refresh=false")).toContain("It has changed since Terraform read it");
  expect(await isDisabled(world)).toEqual([true, true]);

  configure(world, true);
  await world.emptyPlan("-refresh=false");
  world.write(connection("ledger", { disabled: true }));
  await world.ok(["plan", "-out=saved", "-target=tokenferry_method.ci"]);
  await world.change("/methods/1", { description: "Evidence" });
  expect(await world.failedApply("saved")).toContain("It has changed since Terraform read it");
  expect(Object.keys(await world.stored())).toEqual(["ci"]);
});
