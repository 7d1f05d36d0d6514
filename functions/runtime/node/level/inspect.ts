import { readdir } from "node:fs/promises";
import { join } from "node:path";
import { SettingError } from "../../../../shared/util/errors.ts";
import { readFileIfThere } from "../private-files.ts";
import { checkTable, Malformed, type Pair, readBatch, readLog, readManifest } from "./format.ts";
import { MARK_KEY, type Mark, readReceipt, receiptPath } from "./receipt.ts";

export interface StoreState {
  /** "unmade" is also what a first start leaves when it stops before LevelDB has its first log. */
  files: "unmade" | "empty" | "written" | "broken";
  /** Why the store must not be opened, if so. */
  problem?: string | undefined;
}

/** Its message is a whole sentence. */
class BrokenStore extends Error {}

/** Judges a store that no process has open, by its own checksums and by its receipt. It only reads. */
export async function inspectStore(directory: string): Promise<StoreState> {
  const receipt = await readReceipt(directory);
  const hasReceipts = typeof receipt !== "string" && receipt.writes > 0;
  let content: Content | undefined;
  try {
    content = await readContent(directory, hasReceipts);
  } catch (error) {
    if (error instanceof BrokenStore) return { files: "broken", problem: error.message };
    throw error;
  }

  function problem(): string | undefined {
    const mark = content?.mark;
    if (receipt === "unreadable")
      return `${receiptPath(directory)} is damaged, or was written by a newer version.`;
    if (receipt === "missing")
      return mark && `${receiptPath(directory)} is missing, so nothing shows that the store is up to date.`;
    if (!hasReceipts) return undefined;
    if (!content) return `${directory} is missing or empty, but it has acknowledged writes.`;
    if (mark && mark.store !== receipt.store)
      return `${directory} is another store than the one that ${receiptPath(directory)} is for.`;
    const writes = mark?.writes ?? 0;
    return writes < receipt.writes
      ? `${directory} is behind: it holds ${writes} of the ${receipt.writes} writes that it has acknowledged.`
      : undefined;
  }
  return { files: content ? (content.isEmpty ? "empty" : "written") : "unmade", problem: problem() };
}

export async function fileNames(directory: string): Promise<string[]> {
  return readdir(directory).catch(({ code }: NodeJS.ErrnoException) => {
    if (code === "ENOENT") return [];
    throw new SettingError(`${directory} cannot be read (${code}).`);
  });
}

interface Content {
  mark: Mark | undefined;
  isEmpty: boolean;
}

/** `mayEndGarbled` is for when a receipt will tell whether a log's last record was ever acknowledged. */
async function readContent(directory: string, mayEndGarbled: boolean): Promise<Content | undefined> {
  async function read<Result>(name: string, parse: (bytes: Buffer) => Result): Promise<Result> {
    const path = join(directory, name);
    const bytes = await readFileIfThere(path);
    if (!bytes) throw new BrokenStore(`${path} is missing.`);
    try {
      return parse(bytes);
    } catch (error) {
      throw error instanceof Malformed ? new BrokenStore(`${path} is cut short or altered.`) : error;
    }
  }

  const names = await fileNames(directory);
  if (!names.some((name) => /^\d+\.(log|ldb)$|^MANIFEST-(?!000001$)\d+$/.test(name))) return undefined;
  const { firstLog, tables } = await read(await read("CURRENT", manifestName), readManifest);

  let mark: Mark | undefined;
  for (const [number, size] of tables) {
    const found = await read(numbered(number, "ldb"), (bytes) => {
      if (bytes.length !== size) throw new Malformed();
      return markIn(checkTable(bytes));
    });
    if (found && found.writes > (mark?.writes ?? 0)) mark = found;
  }

  const laterLogs = names
    .filter((name) => /^\d+\.log$/.test(name))
    .map((name) => Number.parseInt(name, 10))
    .filter((number) => number > firstLog)
    .sort((a, b) => a - b);
  let nextSequence: number | undefined;
  // A new store's manifest names log 0, which never exists.
  for (const number of firstLog === 0 ? laterLogs : [firstLog, ...laterLogs]) {
    const name = numbered(number, "log");
    const batches = await read(name, (bytes) => {
      const { records, endsGarbled } = readLog(bytes);
      if (endsGarbled && !mayEndGarbled) throw new Malformed();
      return records.map(readBatch);
    });
    for (const [index, { sequence, count, firstPut }] of batches.entries()) {
      const found = markIn(firstPut);
      // Without marks, only between logs: within one, a write that failed leaves a harmless gap.
      const isNext = found
        ? found.writes === (mark?.writes ?? 0) + 1
        : index > 0 || sequence === (nextSequence ?? sequence);
      if (!isNext) throw new BrokenStore(`Writes are missing before a record of ${join(directory, name)}.`);
      mark = found ?? mark;
      nextSequence = sequence + count;
    }
  }
  return { mark, isEmpty: tables.size === 0 && nextSequence === undefined };
}

function manifestName(current: Buffer): string {
  const name = /^(MANIFEST-\d+)\n$/.exec(current.toString())?.[1];
  if (!name) throw new Malformed();
  return name;
}

function numbered(number: number, extension: string): string {
  return `${String(number).padStart(6, "0")}.${extension}`;
}

function markIn(pair: Pair | undefined): Mark | undefined {
  return pair?.key.toString() === MARK_KEY ? (JSON.parse(pair.value.toString()) as Mark) : undefined;
}
