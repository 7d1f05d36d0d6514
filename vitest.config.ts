import { fileURLToPath } from "node:url";
import { defineConfig } from "vitest/config";

/** Suites that need more than npm, or take long. docs/architecture.md lists what they need. */
const FULL = "test/**/*.full.test.ts";

const timeouts = { testTimeout: 60_000, hookTimeout: 120_000 };

// The example imports the package by its name, as a user would.
const resolve = {
  alias: { "tokenferry/resource": fileURLToPath(new URL("shared/resource/index.ts", import.meta.url)) },
};

export default defineConfig({
  test: {
    projects: [
      {
        resolve,
        test: { ...timeouts, name: "default", include: ["test/**/*.test.ts"], exclude: [FULL] },
      },
      { resolve, test: { ...timeouts, name: "full", include: [FULL] } },
    ],
  },
});
