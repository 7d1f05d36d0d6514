import { mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

/** Vitest's global setup: folders for work that all the files of one run would otherwise repeat. */
export function setup(project) {
  const root = mkdtempSync(join(tmpdir(), "tokenferry-run-"));
  const bundles = join(root, "bundles");
  // Stripping types is more than half of what it costs to start the command from its source.
  process.env.NODE_COMPILE_CACHE = join(root, "compiled");
  process.env.TEST_WORKER_BUNDLES = bundles;
  mkdirSync(bundles);
  project.onTestsRerun(() => {
    rmSync(bundles, { recursive: true });
    mkdirSync(bundles);
  });
  return () => rmSync(root, { recursive: true, force: true });
}
