import { availableParallelism } from "node:os";
import { fileURLToPath } from "node:url";
import { defineConfig } from "vitest/config";

/** Suites that need more than npm, or take long. docs/testing.md lists what they need. */
const FULL = "test/**/*.full.test.ts";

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
        // One file at a time, and never beside the others, because some measure time.
        test: { ...timeouts, name: "full", include: [FULL], maxWorkers: 1, sequence: { groupOrder: 1 } },
      },
    ],
  },
});
