import { cpSync, existsSync, rmSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, it } from "vitest";
import { acceptParts } from "../../../../../functions/runtime/node/data-dir/accept.ts";
import { startDynamoDb } from "../../../../support/dynamodb.ts";
import { tableSettings } from "../../../../system/faults/deployment.ts";
import { copyOf, createUsedDir, newDir, refusalOf, stateOf, withServer } from "./world.ts";

let dynamo: Awaited<ReturnType<typeof startDynamoDb>>;

beforeAll(async () => {
  dynamo = await startDynamoDb();
});

afterAll(() => dynamo?.stop());

const onNewTable = async () => ({ env: tableSettings(await dynamo.createTable(), dynamo.url) });

it("finds the embedded store whole after a time on a table", async () => {
  const { dataDir } = await createUsedDir();
  const whole = await stateOf(copyOf(dataDir));
  await withServer(dataDir, undefined, await onNewTable());
  expect(await stateOf(dataDir)).toEqual(whole);
});

it("says so when a start without the table makes an empty store", async () => {
  const dataDir = newDir();
  await withServer(dataDir, undefined, await onNewTable());
  expect((await withServer(dataDir)).notices).toEqual([expect.stringContaining("had TOKENFERRY_TABLE")]);
});

it("lets two servers share a directory, and keeps no token for one whose keys are refused", async () => {
  const [shared, other, table] = [newDir(), newDir(), await onNewTable()];
  async function startOthers({ adminToken }) {
    expect((await withServer(shared, undefined, table)).adminToken).toBe(adminToken);
    await expect(withServer(other, undefined, table)).rejects.toThrow("signing-keys.json");
  }
  await withServer(shared, startOthers, table);
  expect(existsSync(join(other, "admin-token"))).toBe(false);
});

it("takes another instance's key file, but makes no new file unasked", async () => {
  const [dataDir, other, table] = [newDir(), newDir(), await onNewTable()];
  await withServer(dataDir, undefined, await onNewTable());
  await withServer(other, undefined, table);
  cpSync(join(other, "signing-keys.json"), join(dataDir, "signing-keys.json"));
  await withServer(dataDir, undefined, table);

  for (const name of ["signing-keys.json", "secret", "admin-token"]) {
    rmSync(join(dataDir, name));
    expect(await refusalOf(dataDir, table)).toContain(`${name} is missing`);
    await acceptParts(dataDir, [name], table.env);
    await withServer(dataDir, undefined, table);
    expect(existsSync(join(dataDir, name))).toBe(true);
  }
});
