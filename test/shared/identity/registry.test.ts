import { readdirSync } from "node:fs";
import { expect, it } from "vitest";
import { PRESETS } from "../../../functions/admin/console/forms/presets.ts";
import { identityType, TYPE_NAMES, VERIFIERS } from "../../../shared/identity/registry.ts";
import { methodKey } from "../../../shared/model/configuration.ts";
import { put, readValue } from "../../../shared/store/record-io.ts";
import { Outage } from "../../../shared/util/errors.ts";
import { startDeployment } from "../../support/in-process.ts";

it("lists each type's folder, under the name that its verifier has", () => {
  const folders = readdirSync("shared/identity", { withFileTypes: true }).filter((entry) =>
    entry.isDirectory(),
  );
  expect(folders.map(({ name }) => name).sort()).toEqual([...TYPE_NAMES, "common"].sort());
  expect(VERIFIERS.map(({ type }) => type)).toEqual(TYPE_NAMES);
});

it.each([
  ["credential field", VERIFIERS.map(({ credentialField }) => credentialField)],
  ["preset id", PRESETS.map(({ id }) => id)],
])("has no %s twice", (_what, all) => {
  expect(all).toEqual([...new Set(all)]);
});

it.each(["from_a_newer_version", "constructor"])("takes a stored type %s for an outage", (name) => {
  expect(() => identityType(name)).toThrow(Outage);
});

it("lets a method of a newer version's type be deleted, which mends the list", async () => {
  const { store, startInstance } = await startDeployment();
  const { client } = startInstance();
  const { id } = await client.createMethod("gcp_iam", { allowed_emails: ["job@example.com"] });
  const key = methodKey(id);
  await store.commit([put(key, { ...(await readValue(store, key)), type: "from_a_newer_version" })]);

  expect((await client.admin("GET", "/methods")).status).toBe(503);
  expect((await client.admin("DELETE", `/methods/${id}`)).status).toBe(204);
  expect((await client.admin("GET", "/methods")).body.items).toEqual([]);
});
