import { appendFileSync, cpSync, readFileSync, rmSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, it } from "vitest";
import { SettingError } from "../../../../../shared/util/errors.ts";
import { createRandom } from "../../../../system/faults/random.ts";
import {
  copyOf,
  createUsedDir,
  newDir,
  recordEnds,
  refusalOf,
  snapshot,
  stateOf,
  storeFile,
  withoutMarks,
  withServer,
} from "./world.ts";

const SEED = Number(process.env.DAMAGE_SEED ?? 1);
const ROUNDS = Number(process.env.DAMAGE_ROUNDS ?? 4);

let used: Awaited<ReturnType<typeof createUsedDir>>;
let released: string;
let whole: Awaited<ReturnType<typeof stateOf>>;

beforeAll(async () => {
  used = await createUsedDir();
  released = await withoutMarks(used.dataDir);
  whole = await stateOf(copyOf(used.dataDir));
});

function flipBit(path: string, offset: number, bit = 0) {
  const bytes = readFileSync(path);
  bytes[(offset + bytes.length) % bytes.length] ^= 1 << bit;
  writeFileSync(path, bytes);
}

const DAMAGE = {
  missing: (path) => rmSync(path),
  emptied: (path) => truncateSync(path),
  cut: (path, offset) => truncateSync(path, offset),
  flipped: (path, offset, random) => flipBit(path, offset, random.below(8)),
  zeroed: (path, offset) => {
    const bytes = readFileSync(path);
    writeFileSync(path, bytes.fill(0, offset, Math.min(offset + 512, bytes.length)));
  },
};

/** Damages each file in each way, in a copy of its own. Returns how many starts were refused, and how many whole. */
async function damageEachFile(dataDir: string, isDetectable = (_name: string, _kind: string) => true) {
  const random = createRandom(SEED);
  const outcomes = { refused: 0, whole: 0 };
  for (const [name, hash] of Object.entries(snapshot(dataDir))) {
    if (hash === "folder") continue;
    const size = readFileSync(join(dataDir, name)).length;
    // LevelDB never reads its own diary, so one try is enough.
    const isRead = size > 0 && !name.includes("LOG");
    const anywhere = Array.from({ length: ROUNDS }, () => ["cut", "flipped", "flipped", "zeroed"]).flat();
    for (const kind of isRead ? ["missing", "emptied", ...anywhere] : ["missing"]) {
      if (!isDetectable(name, kind)) continue;
      const copy = copyOf(dataDir);
      const offset = random.below(size);
      DAMAGE[kind](join(copy, name), offset, random);
      const before = snapshot(copy);
      const label = `${name} ${kind} at ${offset}, seed ${SEED}`;
      const outcome = await stateOf(copy).catch((error) => error);
      if (outcome instanceof SettingError) {
        expect(outcome.message, label).toContain("--accept");
        expect(snapshot(copy), label).toEqual(before);
        outcomes.refused++;
      } else {
        expect(outcome, label).toEqual(whole);
        outcomes.whole++;
      }
      rmSync(copy, { recursive: true });
    }
  }
  return outcomes;
}

describe("a directory that this version wrote", () => {
  it("is refused untouched, or is whole, whichever file is missing, cut short or altered", async () => {
    expect(whole.connections).toHaveLength(19);
    const outcomes = await damageEachFile(used.dataDir);
    expect(outcomes.refused).toBeGreaterThan(100);
    expect(outcomes.whole).toBeGreaterThan(2);
  }, 600_000);

  it("is behind when its log is cut between any two records", async () => {
    const ends = recordEnds(readFileSync(storeFile(used.dataDir, /\.log$/)));
    expect(ends.at(-1)).toBeGreaterThan(32_768);
    for (const end of ends.slice(0, -1)) {
      const copy = copyOf(used.dataDir);
      truncateSync(storeFile(copy, /\.log$/), end);
      expect(await refusalOf(copy)).toContain("is behind");
    }
  });

  it.each([
    ["store", "is behind: it holds"],
    ["signing-keys.json", "the newest key that it has held"],
  ])("is refused when an older %s is put back", async (name, problem) => {
    const copy = copyOf(used.dataDir);
    rmSync(join(copy, name), { recursive: true });
    cpSync(join(used.earlier, name), join(copy, name), { recursive: true });
    expect(await refusalOf(copy)).toContain(problem);
  });

  it("is refused with another deployment's store, although that has more writes", async () => {
    const dataDir = newDir();
    await withServer(dataDir);
    rmSync(join(dataDir, "store"), { recursive: true });
    cpSync(join(used.dataDir, "store"), join(dataDir, "store"), { recursive: true });
    expect(await refusalOf(dataDir)).toContain("is another store");
  });

  it.each([
    [["store"]],
    [["store", "store-receipt"]],
    [["store", "inventory"]],
    [["store", "store-receipt", "inventory"]],
    [["admin-token", "inventory"]],
  ])("is refused without %j", async (names) => {
    const copy = copyOf(used.dataDir);
    for (const name of names) rmSync(join(copy, name), { recursive: true });
    expect(await refusalOf(copy)).toContain(`${join(copy, names[0])} is missing`);
  });

  it("is refused when a key's private half is altered", async () => {
    const copy = copyOf(used.dataDir);
    const path = join(copy, "signing-keys.json");
    const file = JSON.parse(readFileSync(path, "utf8"));
    file.keys[0].d = file.keys[0].x;
    writeFileSync(path, JSON.stringify(file));
    expect(await refusalOf(copy)).toContain("signing-keys.json is damaged");
  });

  it.each([
    ["half a header", (record) => record.subarray(0, 5)],
    ["half a record", (record) => record.subarray(0, -20)],
    ["zeros", (record) => Buffer.alloc(record.length)],
    ["a record whose end never reached the disk", (record) => Buffer.from(record).fill(0, 30)],
  ])("opens whole when a crash has left %s behind the last acknowledged write", async (_name, tail) => {
    const copy = copyOf(used.dataDir);
    const log = readFileSync(storeFile(copy, /\.log$/));
    appendFileSync(storeFile(copy, /\.log$/), tail(log.subarray(0, recordEnds(log)[0])));
    expect(await stateOf(copy)).toEqual(whole);
  });

  it("opens whole when a crash came between a write and its receipt", async () => {
    const copy = copyOf(used.dataDir);
    cpSync(join(used.earlier, "store-receipt"), join(copy, "store-receipt"));
    expect(await stateOf(copy)).toEqual(whole);
  });
});

describe("a directory that the first release wrote", () => {
  it("opens whole, and is guarded from then on", async () => {
    const copy = copyOf(released);
    expect(await stateOf(copy)).toEqual(whole);
    writeFileSync(join(copy, "secret"), "another".repeat(5));
    rmSync(join(copy, "store"), { recursive: true });
    cpSync(join(released, "store"), join(copy, "store"), { recursive: true });
    expect(await refusalOf(copy)).toMatch(/store is behind.*\n.*secret is not what it was/);
  });

  it("is refused untouched, or is whole, after any damage that leaves a trace", async () => {
    // Without a receipt, a log that lost its end looks like a crash. Without an inventory, any secret is right.
    const isDetectable = (name: string, kind: string) =>
      name.endsWith(".log")
        ? kind === "missing" || kind === "flipped"
        : !/secret|admin-token/.test(name) || kind === "missing" || kind === "emptied";
    expect((await damageEachFile(released, isDetectable)).refused).toBeGreaterThan(60);
  }, 600_000);

  it("is refused without its store", async () => {
    const copy = copyOf(released);
    rmSync(join(copy, "store"), { recursive: true });
    expect(await refusalOf(copy)).toContain("store is missing");
  });

  it("is refused when writes were appended behind a torn record, as on a disk that was full", async () => {
    const copy = copyOf(released);
    const path = storeFile(copy, /\.log$/);
    const log = readFileSync(path);
    const tornEnd = recordEnds(log).at(-3);
    writeFileSync(path, Buffer.concat([log.subarray(0, tornEnd - 10), log.subarray(tornEnd)]));
    expect(await refusalOf(copy)).toContain(`${path} is cut short or altered`);
  });

  it("is refused when its last record's length is altered", async () => {
    const copy = copyOf(released);
    const path = storeFile(copy, /\.log$/);
    flipBit(path, recordEnds(readFileSync(path)).at(-2) + 5, 6);
    expect(await refusalOf(copy)).toContain(`${path} is cut short or altered`);
  });
});
