import { afterAll, beforeAll, expect, it } from "vitest";
import { startWorkerd } from "../../../support/workerd.ts";

let workerd: Awaited<ReturnType<typeof startWorkerd>>;
beforeAll(async () => {
  workerd = await startWorkerd([{ entry: "test/shared/store/kv/rows-worker.ts" }]);
});
afterAll(() => workerd.stop());

async function rowsFor(name: string, steps, times: number, everySeconds: number) {
  const body = JSON.stringify({ name, steps, times, everySeconds });
  return (await fetch(workerd.urls[0], { method: "POST", body })).json();
}

it("writes 7 rows for a refusal", async () => {
  const steps = [{ refusal: { firstId: 1, verified: false } }];
  await rowsFor("one", steps, 20, 0);
  expect(await rowsFor("one", steps, 10, 0)).toBe(70);
});

it("writes about 20,000 rows in a day of refusals that uses up every allowance", async () => {
  const steps = [true, false].flatMap((verified) => [
    { refusal: { firstId: 1, verified } },
    { refusal: { firstId: 2, methods: 1000, verified } },
  ]);
  expect(await rowsFor("day", steps, 1440, 60)).toSatisfy((rows) => rows > 18_000 && rows < 21_000);
});

it("writes about 300 rows a day for an issuer's keys, however often they are fetched", async () => {
  const rows = await rowsFor("keys", [{ key: "login/issuer-keys/hash/keys" }], 1440, 60);
  expect(rows).toSatisfy((count) => count > 250 && count < 320);
});
