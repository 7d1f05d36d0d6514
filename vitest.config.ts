import { availableParallelism } from "node:os";
import { fileURLToPath } from "node:url";
import { defineConfig } from "vitest/config";

/** Suites that need more than npm, or take long. docs/contribute/testing.md lists what they need. */
const FULL = "test/**/*.full.test.ts";
/** Those of them that judge by the wall clock, which a busy neighbour would stretch. */
const ALONE = "test/**/*.alone.full.test.ts";

const timeouts = { testTimeout: 60_000, hookTimeout: 120_000 };

// The example imports the package by its name, as a user would.
const resolve = {
  alias: { "tokenferry/resource": fileURLToPath(new URL("shared/resource/index.ts", import.meta.url)) },
};

export default defineConfig({
  test: {
    globalSetup: "test/support/run-cache.ts",
    projects: [
      {
        resolve,
        test: {
          ...timeouts,
          name: "default",
          include: ["test/**/*.test.ts"],
          exclude: [FULL],
          // One more than there are cores, because files often wait for a process or a timer.
          maxWorkers: availableParallelism() + 1,
        },
      },
      {
        resolve,
        test: {
          testTimeout: 180_000,
          hookTimeout: 240_000,
          name: "full",
          include: [FULL],
          exclude: [ALONE],
          maxWorkers: availableParallelism(),
          sequence: { groupOrder: 1 },
        },
      },
      {
        resolve,
        test: { ...timeouts, name: "alone", include: [ALONE], maxWorkers: 1, sequence: { groupOrder: 2 } },
      },
    ],
  },
});
