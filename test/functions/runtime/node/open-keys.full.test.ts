import { copyFileSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, it } from "vitest";
import { PUBLISHED_KEYS } from "../../../../shared/signing/key-records.ts";
import { runCli, scratchDir, spawnServe } from "../../../support/cli.ts";
import { startDynamoDb } from "../../../support/dynamodb.ts";
import { AWS_ENV } from "../../../support/kms.ts";
import { forThisTest } from "../../../support/lifetime.ts";
import { startTestService } from "../../../support/service.ts";

const FIXTURE = "test/fixtures/format-1";

let dynamo: Awaited<ReturnType<typeof startDynamoDb>>;
beforeAll(async () => {
  dynamo = await startDynamoDb();
});
afterAll(() => dynamo.stop());

async function newTable() {
  const table = await dynamo.createTable();
  const env = { ...AWS_ENV, TOKENFERRY_TABLE: table, TOKENFERRY_DYNAMODB_ENDPOINT: dynamo.url };
  return { env, store: dynamo.openStore(table) };
}

const keyFileIn = (dataDir: string) => join(dataDir, "signing-keys.json");
const kidsAt = async ({ url }) =>
  (await (await fetch(`${url}/.well-known/jwks.json`)).json()).keys.map(({ kid }) => kid);
const tryServe = (dataDir: string, env) => runCli(["serve", "--port", "0", "--data-dir", dataDir], { env });

it("refuses a second serve with its own key file, and each cure that it names works", async () => {
  const { env, store } = await newTable();
  const [one, other] = [scratchDir(), scratchDir()];
  const first = await spawnServe(one, [], { env });
  const history = await store.get(PUBLISHED_KEYS);
  expect(await tryServe(other, env)).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(`process ${first.child.pid}.*same key file.*KMS`),
  });
  expect(await store.get(PUBLISHED_KEYS)).toEqual(history);

  copyFileSync(keyFileIn(one), keyFileIn(other));
  const second = await spawnServe(other, [], { env });
  const kids = await kidsAt(first);
  expect(await kidsAt(second)).toEqual(kids);

  for (const { child, ended } of [first, second]) {
    child.kill("SIGTERM");
    await ended;
  }
  expect(await kidsAt(await spawnServe(scratchDir(), [], { env }))).toEqual([
    expect.not.stringContaining(kids[0]),
  ]);
});

it("starts one of four servers that come at the same moment", async () => {
  const { env } = await newTable();
  const starts = await Promise.allSettled([1, 2, 3, 4].map(() => forThisTest(startTestService({ env }))));
  expect(starts.flatMap(({ reason }) => reason?.message ?? [])).toEqual(
    Array(3).fill(expect.stringContaining("Another tokenferry serve")),
  );
});

it("opens a table of format 1 with its key file, or with another once the admin says so", async () => {
  const entries = JSON.parse(readFileSync(join(FIXTURE, "store.json"), "utf8"));
  const [, { key, value }] = entries.find(([, entry]) => entry.key === PUBLISHED_KEYS);
  const { kid } = JSON.parse(readFileSync(join(FIXTURE, "facts.json"), "utf8"));
  const [kept, lost] = [await newTable(), await newTable()];
  for (const { store } of [kept, lost]) await store.commit([{ key, value }]);

  const withKey = scratchDir();
  copyFileSync(keyFileIn(FIXTURE), keyFileIn(withKey));
  expect(await kidsAt(await spawnServe(withKey, [], kept))).toEqual([kid]);
  expect((await kept.store.get(key)).value).toBe(value);

  const without = scratchDir();
  expect((await tryServe(without, lost.env)).stderr).toContain(`TOKENFERRY_REPLACED_KEY=${kid}`);
  const env = { ...lost.env, TOKENFERRY_REPLACED_KEY: kid };
  expect(await kidsAt(await spawnServe(without, [], { env }))).toEqual([expect.not.stringContaining(kid)]);
});
