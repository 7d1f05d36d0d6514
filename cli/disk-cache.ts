import { lstat, mkdir, readdir, readFile, rm } from "node:fs/promises";
import { homedir } from "node:os";
import { isAbsolute, join, resolve } from "node:path";
import type { Expiring } from "../client/token-cache.ts";
import { writePrivateFile } from "../functions/runtime/node/private-files.ts";
import { sha256 } from "../shared/util/digest.ts";
import { variable } from "../shared/util/environment.ts";
import { canonicalJson, parseTrustedObject } from "../shared/util/json.ts";
import { showInvisible } from "../shared/util/text.ts";

interface Entry<Result> {
  format: 1;
  storedAt: number;
  staleAt: number;
  result: Result;
}

/** Nothing else in the directory is ever removed. */
const ENTRY_NAME = /^tokenferry-[\w-]{43}\.json$/;

function cacheDirectory(): string {
  const chosen = variable(process.env, "TOKENFERRY_CACHE_DIR");
  if (chosen) return resolve(chosen);
  const base = variable(process.env, process.platform === "win32" ? "LOCALAPPDATA" : "XDG_CACHE_HOME");
  return join(base && isAbsolute(base) ? base : join(homedir(), ".cache"), "tokenferry");
}

/** Undefined when there is none that is ours alone. A cache only saves time, so that is no failure. */
async function privateDirectory(): Promise<string | undefined> {
  try {
    const path = cacheDirectory();
    await mkdir(path, { recursive: true, mode: 0o700 });
    const found = await lstat(path);
    // Windows has no such modes, and gives each user a LOCALAPPDATA of their own.
    const isPrivate = !process.getuid || (found.uid === process.getuid() && (found.mode & 0o077) === 0);
    if (found.isDirectory() && isPrivate) return path;
    console.error(
      `warning: Nothing is cached: ${showInvisible(path)} must be your own directory, with mode 0700.`,
    );
  } catch {
    // As with a read-only home, which many containers have.
  }
  return undefined;
}

async function readFresh<Result>(path: string): Promise<Result | undefined> {
  const entry: Partial<Entry<Result>> =
    parseTrustedObject(await readFile(path, "utf8").catch(() => "")) ?? {};
  const now = Date.now();
  // A time of storing that lies ahead means that the clock was set back.
  return entry.format === 1 && Number(entry.storedAt) <= now && now < Number(entry.staleAt)
    ? entry.result
    : undefined;
}

async function removeStale(directory: string): Promise<void> {
  for (const name of (await readdir(directory)).filter((each) => ENTRY_NAME.test(each))) {
    if (!(await readFresh(join(directory, name)))) await rm(join(directory, name), { force: true });
  }
}

/** One entry of the cache. */
export interface Slot<Result> {
  read(): Promise<Result | undefined>;
  write(result: Result, staleAt: number): Promise<void>;
  remove(): Promise<void>;
}

/** `key` is all that shapes the result. Only its hash is stored. */
export async function slotFor<Result>(key: unknown): Promise<Slot<Result> | undefined> {
  const directory = await privateDirectory();
  if (!directory) return undefined;
  const path = join(directory, `tokenferry-${await sha256(canonicalJson(key))}.json`);
  return {
    read: () => readFresh(path),
    async write(result, staleAt) {
      await removeStale(directory);
      const entry: Entry<Result> = { format: 1, storedAt: Date.now(), staleAt, result };
      await writePrivateFile(path, JSON.stringify(entry));
    },
    remove: () => rm(path, { force: true }),
  };
}

/** A result is used again for the first half of its lifetime, so that whoever gets it has the other half. */
export async function cachedOnDisk<Result extends Expiring>(
  key: unknown,
  obtain: () => Promise<Result>,
): Promise<Result> {
  const slot = await slotFor<Result>(key);
  const kept = await slot?.read();
  if (kept) return kept;
  const result = await obtain();
  await slot?.write(result, (Date.now() + result.expiresAt) / 2).catch(() => undefined);
  return result;
}
