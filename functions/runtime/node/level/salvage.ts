import { cp, readFile, rm } from "node:fs/promises";
import { join } from "node:path";
import { ClassicLevel } from "classic-level";
import { checkTable, Malformed } from "./format.ts";
import { fileNames } from "./inspect.ts";
import { openLevel } from "./open.ts";

/** Rebuilds a broken store from its sound tables and records. Returns where the files are kept as they were. */
export async function salvageStore(directory: string): Promise<string> {
  const kept = `${directory}-damaged-${Date.now()}`;
  await cp(directory, kept, { recursive: true, dereference: true });
  for (const name of (await fileNames(directory)).filter((each) => each.endsWith(".ldb"))) {
    try {
      checkTable(await readFile(join(directory, name)));
    } catch (error) {
      if (!(error instanceof Malformed)) throw error;
      // LevelDB's repair would take its altered bytes for data.
      await rm(join(directory, name));
    }
  }
  await ClassicLevel.repair(directory);
  await rm(join(directory, "lost"), { recursive: true, force: true });
  // A repair forgets which table is newer. Merging them all settles that by each entry's own number.
  const level = await openLevel(directory);
  await level.compactRange("\0", "\u{10ffff}").finally(() => level.close());
  return kept;
}
