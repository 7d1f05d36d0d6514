import { existsSync } from "node:fs";
import { rm, rmdir } from "node:fs/promises";
import { join } from "node:path";
import { fileNames } from "./inspect.ts";
import { InUse, openLevel } from "./open.ts";

const ignore = (): void => undefined;

/**
 * Keeps other processes from a store even while it is closed, to be checked or reopened. Returns the release.
 *
 * Node cannot lock a file, so this opens a second, empty LevelDB for its lock, which ends with the process.
 * Of that one's files only the empty LOCK is kept, and a release leaves the data directory as it was found.
 */
export async function lockStore(store: string): Promise<() => Promise<void>> {
  const directory = `${store}-lock`;
  const lockFile = join(directory, "LOCK");
  const wasThere = existsSync(lockFile);
  async function tidy(): Promise<void> {
    for (const name of await fileNames(directory))
      if (name !== "LOCK") await rm(join(directory, name)).catch(ignore);
  }

  const db = await openLevel(directory, { store }).catch(async (error: unknown) => {
    if (error instanceof InUse) throw error;
    // A crash may have left half of the files.
    await tidy();
    return openLevel(directory, { store });
  });
  await tidy();
  return async () => {
    if (!wasThere) {
      await tidy();
      await rm(lockFile).catch(ignore);
      await rmdir(directory).catch(ignore);
    }
    await db.close();
  };
}
