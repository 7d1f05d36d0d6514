import { open, rm, stat, statfs } from "node:fs/promises";
import { join } from "node:path";
import { fileNames } from "./inspect.ts";

/** For the new manifest and log, and so that the next write does not fill the disk again. */
const SPARE_BYTES = 256 * 1024;

/** Throws unless the disk takes what opening writes: LevelDB turns its logs into tables before it deletes them. */
export async function requireRoomToOpen(directory: string): Promise<void> {
  let needed = SPARE_BYTES;
  for (const name of await fileNames(directory))
    if (/\.log$|^MANIFEST-/.test(name)) needed += (await stat(join(directory, name))).size;

  // Only a real write meets quotas and limits. The two cheap tests before it spare a full disk most of those.
  const { bfree, blocks, bsize } = await statfs(directory);
  if (blocks > 0 && bfree * bsize < needed) throw new Error(`The disk lacks ${needed} free bytes.`);
  const path = join(directory, "room.tmp");
  const probe = await open(path, "w", 0o600);
  try {
    await probe.write("\n", needed);
    await probe.writeFile(Buffer.alloc(needed));
    await probe.datasync();
  } finally {
    await probe.close().finally(() => rm(path));
  }
}
