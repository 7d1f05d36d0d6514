import { cpSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, it } from "vitest";
import { restoreInto } from "../../support/people.ts";
import { BUILD_TIMEOUT_MS, buildProvider, openWorkspace } from "./workspace.ts";

beforeAll(buildProvider, BUILD_TIMEOUT_MS);

const fixtures = readdirSync("test/fixtures").filter((name) => name.startsWith("terraform-state-"));

// Each has a configuration, the state that a released provider wrote for it, and a backup of the service.
it.each(fixtures)("%s needs no change, and still knows which record it may enable", async (fixture) => {
  const world = await openWorkspace("tofu", { issuer: "https://id.example.com" });
  cpSync(join("test/fixtures", fixture), world.cwd, { recursive: true });
  await restoreInto(world.client, JSON.parse(world.read("backup.json")).records);
  await world.emptyPlan();

  await world.change("/app-connections/1", { disabled: true });
  writeFileSync(join(world.cwd, "main.tf"), world.read("main.tf").replace("= true", "= false"));
  await world.apply();
  expect(world.state()).toMatchObject({ ledger: { disabled: true }, pods: { disabled: false } });
});
