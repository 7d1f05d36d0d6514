import { readdirSync, readFileSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { ClassicLevel } from "classic-level";
import { expect, it } from "vitest";
import { checkTable, Malformed, mendLog } from "../../../../../functions/runtime/node/level/format.ts";
import { inspectStore } from "../../../../../functions/runtime/node/level/inspect.ts";
import { LevelStore } from "../../../../../functions/runtime/node/level-store.ts";
import { createRandom } from "../../../../system/faults/random.ts";
import { newDir, recordEnds, storeFile } from "../data-dir/world.ts";

async function writeWithMarks(directory: string, values: string[]) {
  const store = await LevelStore.open(directory);
  for (const [n, value] of values.entries()) await store.commit([{ key: `login/t/${n % 50}`, value }]);
  await store.close();
}

async function writeWithoutMarks(directory: string, values: string[], options = {}) {
  const level = new ClassicLevel(directory, options);
  await level.open();
  for (const [n, value] of values.entries()) await level.put(`login/t\0${n % 500}`, value);
  await level.close();
}

it("finds a changed bit in any byte of a table, but for its footer's padding", async () => {
  const dataDir = newDir();
  const values = Array.from({ length: 60 }, (_, n) => String(n).repeat(150));
  for (const each of [values, []]) await writeWithoutMarks(join(dataDir, "store"), each);
  const table = readFileSync(storeFile(dataDir, /\.ldb$/));
  expect(checkTable(table).key.toString()).toBe("login/t\u00000");
  for (let offset = 0; offset < table.length; offset++) {
    const isPadding = offset >= table.length - 48 && offset < table.length - 8 && table[offset] === 0;
    if (isPadding) continue;
    const altered = Buffer.from(table);
    altered[offset] ^= 1 << (offset % 8);
    expect(() => checkTable(altered), `byte ${offset}`).toThrow(Malformed);
  }
});

it("passes a store that LevelDB has compacted many times, with records of every size", async () => {
  const directory = join(newDir(), "store");
  const random = createRandom(1);
  const values = Array.from({ length: 1500 }, () =>
    random.bytes(1 + Math.floor(random.fraction() ** 20 * 40_000)).toString("hex"),
  );
  await writeWithMarks(directory, ["first"]);
  await writeWithoutMarks(directory, values, { writeBufferSize: 65_536 });
  // Far more files were made than are left.
  expect(Math.max(...readdirSync(directory).map((name) => Number.parseInt(name, 10) || 0))).toBeGreaterThan(
    100,
  );
  expect(await inspectStore(directory)).toEqual({ files: "written" });
});

it.each([
  ["with marks", writeWithMarks],
  ["without marks", writeWithoutMarks],
])(
  "passes the two logs that a crash can leave, unless the first has lost its end: %s",
  async (_name, write) => {
    const dataDir = newDir();
    const directory = join(dataDir, "store");
    await write(directory, ["a", "b", "c", "d"]);
    const first = storeFile(dataDir, /\.log$/);
    const log = readFileSync(first);
    const ends = recordEnds(log);
    writeFileSync(join(directory, "000099.log"), log.subarray(ends[2]));
    truncateSync(first, ends[2]);
    expect(await inspectStore(directory)).toEqual({ files: "written" });
    truncateSync(first, ends[1]);
    expect((await inspectStore(directory)).problem).toContain("Writes are missing");
  },
);

it("mends a log into one that LevelDB reads whole, wherever a block ends", async () => {
  // The first record leaves from 11 bytes of its block down to none, and then spills over.
  for (let length = 32_724; length < 32_738; length++) {
    const dataDir = newDir();
    const directory = join(dataDir, "store");
    const values = ["a".repeat(length), "b", "c".repeat(70_000)];
    await writeWithoutMarks(directory, values);
    const path = storeFile(dataDir, /\.log$/);
    writeFileSync(path, mendLog(Buffer.concat([Buffer.from("torn"), readFileSync(path)])));
    const level = new ClassicLevel(directory);
    expect(await level.values().all(), `length ${length}`).toEqual(values);
    await level.close();
  }
});
