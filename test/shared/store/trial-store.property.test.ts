import * as fc from "fast-check";
import { expect, it } from "vitest";
import { put, remove, scan } from "../../../shared/store/record-io.ts";
import { TrialStore } from "../../../shared/store/trial-store.ts";
import { startDeployment } from "../../support/in-process.ts";

const name = fc.constantFrom("a", "ab", "b", "c", "d", "e", "sub/a");
const writes = fc.uniqueArray(fc.tuple(name, fc.option(fc.nat(9))), { selector: ([key]) => key });

it("reads and lists as the real store does after the same commit, and leaves that store alone", async () => {
  const { store } = await startDeployment();
  let run = 0;
  await fc.assert(
    fc.asyncProperty(writes, writes, fc.integer({ min: 1, max: 3 }), async (stored, tried, pageSize) => {
      const folder = `config/run-${run++}/`;
      const commit = (target, pairs) =>
        target.commit(
          pairs.map(([key, value]) => (value === null ? remove(folder + key) : put(folder + key, value))),
        );
      async function contentOf(target) {
        const found = [(await target.get(`${folder}sub/a`))?.value];
        for (const prefix of [folder, `${folder}a`])
          for await (const { key, value } of scan(target, prefix, { pageSize })) found.push([key, value]);
        return found;
      }
      await commit(store, stored);
      const before = await contentOf(store);
      const trial = new TrialStore(store);
      await commit(trial, tried);
      const expected = await contentOf(trial);
      expect(await contentOf(store)).toEqual(before);
      await commit(store, tried);
      expect(await contentOf(store)).toEqual(expected);
    }),
    { seed: 1, numRuns: 60 },
  );
});
