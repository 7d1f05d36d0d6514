import { mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";

/** Vitest's global setup: folders for work that every test file would otherwise repeat. */
export function setup(project) {
  // Stripping types is about half of what it costs to start the command from its source.
  // Node checks each entry against its file, so this cache can outlive the run.
  process.env.NODE_COMPILE_CACHE = resolve("node_modules/.cache/compiled");

  const bundles = mkdtempSync(join(tmpdir(), "tokenferry-bundles-"));
  const remove = () => rmSync(bundles, { recursive: true });
  process.env.TEST_WORKER_BUNDLES = bundles;
  project.onTestsRerun(() => {
    remove();
    mkdirSync(bundles);
  });
  return remove;
}
