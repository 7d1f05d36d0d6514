import { cp, readFile, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { ClassicLevel } from "classic-level";
import { checkTable, Malformed, mendLog } from "./format.ts";
import { fileNames } from "./inspect.ts";
import { openLevel } from "./open.ts";

/** Rebuilds a broken store from its sound tables and records. Returns where the files are kept as they were. */
export async function salvageStore(directory: string): Promise<string> {
  const kept = `${directory}-damaged-${Date.now()}`;
  await cp(directory, kept, { recursive: true, dereference: true });
  await rebuild(directory).catch(({ message }: Error) => {
    throw new Error(`${message}. Before you try again, put back its files from ${kept}.`);
  });
  return kept;
}

async function rebuild(directory: string): Promise<void> {
  for (const name of await fileNames(directory)) {
    const path = join(directory, name);
    if (name.endsWith(".log")) await writeFile(path, mendLog(await readFile(path)));
    if (!name.endsWith(".ldb")) continue;
    try {
      checkTable(await readFile(path));
    } catch (error) {
      if (!(error instanceof Malformed)) throw error;
      // LevelDB's repair would take its altered bytes for data.
      await rm(path);
    }
  }
  await ClassicLevel.repair(directory);
  await rm(join(directory, "lost"), { recursive: true, force: true });
  // A repair forgets which table is newer. Merging them all settles that by each entry's own number.
  const level = await openLevel(directory);
  await level.compactRange("\0", "\u{10ffff}").finally(() => level.close());
}
