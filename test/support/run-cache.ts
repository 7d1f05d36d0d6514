import { mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";

/** Vitest's global setup: folders for work that every test file would otherwise repeat. */
export function setup(project) {
  // Stripping types is about half of what it costs to start the command from its source.
  // Node checks each entry against its file, so this cache can outlive the run.
  process.env.NODE_COMPILE_CACHE = resolve("node_modules/.cache/compiled");

  const folder = mkdtempSync(join(tmpdir(), "tokenferry-run-"));
  const remove = () => rmSync(folder, { recursive: true });
  process.env.TEST_RUN_FOLDER = folder;
  project.onTestsRerun(() => {
    remove();
    mkdirSync(folder);
  });
  return remove;
}
