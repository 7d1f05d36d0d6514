import { cpSync, existsSync, mkdirSync, readFileSync, rmSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { ClassicLevel } from "classic-level";
import { beforeAll, describe, expect, it } from "vitest";
import { acceptParts } from "../../../../../functions/runtime/node/data-dir/accept.ts";
import { addKeyToFile } from "../../../../../functions/runtime/node/key-file.ts";
import { adminCli } from "../../../../support/admin-cli.ts";
import { runCli } from "../../../../support/cli.ts";
import { createClock } from "../../../../support/clock.ts";
import { AWS_CREDENTIALS, startKms } from "../../../../support/kms.ts";
import { forThisTest } from "../../../../support/lifetime.ts";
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

let used: Awaited<ReturnType<typeof createUsedDir>>;
let whole: Awaited<ReturnType<typeof stateOf>>;

beforeAll(async () => {
  used = await createUsedDir();
  whole = await stateOf(copyOf(used.dataDir));
});

/** Accepts what the refusal's own command names. */
async function followRefusal(dataDir: string, env = {}) {
  const parts = Array.from(
    (await refusalOf(dataDir, { env })).matchAll(/--accept (\S+)/g),
    ([, part]) => part,
  );
  return (await acceptParts(dataDir, parts, env)).join("\n");
}

const connectionsOf = (dataDir: string) =>
  withServer(dataDir, async ({ client }) => (await client.admin("GET", "/app-connections")).body.items);

function editKeys(dataDir: string, change) {
  const path = join(dataDir, "signing-keys.json");
  writeFileSync(
    path,
    JSON.stringify({ format: 1, keys: change(JSON.parse(readFileSync(path, "utf8")).keys) }),
  );
}

describe("recovering", () => {
  it("runs the command that a refusal prints, and has all of a store that only lost CURRENT", async () => {
    const dataDir = join(newDir(), "it's here");
    cpSync(await withoutMarks(used.dataDir), dataDir, { recursive: true });
    rmSync(join(dataDir, "store/CURRENT"));
    const damaged = snapshot(join(dataDir, "store"));
    const refused = await runCli(["serve", "--port", "0", "--data-dir", dataDir]);
    expect([refused.code, refused.stderr]).toEqual([2, expect.stringContaining("store/CURRENT is missing")]);

    const printed = /^ {2}tokenferry (serve .*)/m.exec(refused.stderr)[1];
    const accepted = await runCli([`"$0" cli/main.ts ${printed}`, process.execPath], {
      command: ["sh", "-c"],
    });
    expect(accepted).toMatchObject({ code: 0, stdout: expect.stringContaining("may work again") });
    expect(snapshot(/as they were in (.*)\./.exec(accepted.stdout)[1])).toEqual(damaged);
    expect(await stateOf(dataDir)).toEqual(whole);
  });

  it.each(["store/CURRENT", "store-receipt", "secret", "admin-token", "signing-keys.json"])(
    "starts once %s is put back",
    async (name) => {
      const dataDir = copyOf(used.dataDir);
      rmSync(join(dataDir, name));
      await refusalOf(dataDir);
      cpSync(join(used.dataDir, name), join(dataDir, name));
      expect(await stateOf(dataDir)).toEqual(whole);
    },
  );

  it("starts from an earlier copy of the whole directory", async () => {
    expect((await stateOf(copyOf(used.earlier))).connections).toEqual(whole.connections.slice(0, 7));
  });

  it.each([
    ["store-receipt", rmSync],
    ["store-receipt", truncateSync],
    ["inventory", truncateSync],
  ])("loses nothing by accepting a spoiled %s", async (name, spoil) => {
    const dataDir = copyOf(used.dataDir);
    spoil(join(dataDir, name));
    await followRefusal(dataDir);
    expect(await stateOf(dataDir)).toEqual(whole);
  });

  it("goes on with a store that is behind, and then refuses the one that it replaced", async () => {
    const dataDir = copyOf(used.dataDir);
    const log = storeFile(dataDir, /\.log$/);
    truncateSync(log, recordEnds(readFileSync(log)).at(-2));
    await followRefusal(dataDir);
    expect(await connectionsOf(dataDir)).toEqual(whole.connections.slice(0, -1));

    rmSync(join(dataDir, "store"), { recursive: true });
    cpSync(join(used.dataDir, "store"), join(dataDir, "store"), { recursive: true });
    expect(await refusalOf(dataDir)).toContain("is another store");
  });

  it.each([
    ["table", /\.ldb$/, (connections) => connections.slice(7)],
    ["manifest", /^MANIFEST/, (connections) => connections],
  ])("keeps what lies outside an altered %s, and nothing that is altered", async (_name, pattern, left) => {
    const dataDir = copyOf(used.dataDir);
    const path = storeFile(dataDir, pattern);
    writeFileSync(path, readFileSync(path).fill("x", 20, 24));
    await followRefusal(dataDir);
    expect(await connectionsOf(dataDir)).toEqual(left(whole.connections));
  });

  it.each([
    ["a short record", 300],
    ["a record of several blocks", 100_000],
  ])("keeps what version 0.1.0 wrote after a full disk had torn %s", async (_name, length) => {
    const dataDir = await withoutMarks(used.dataDir);
    const store = join(dataDir, "store");
    const later = { "z/small": "s", "z/large": "l".repeat(70_000), "z/last": "t" };
    const level = new ClassicLevel(store);
    await level.put("z/torn", "x".repeat(length));
    const path = storeFile(dataDir, /\.log$/);
    const tornEnd = readFileSync(path).length;
    for (const [key, value] of Object.entries(later)) await level.put(key, value);
    await level.close();
    const log = readFileSync(path);
    writeFileSync(path, Buffer.concat([log.subarray(0, tornEnd - 100), log.subarray(tornEnd)]));

    await followRefusal(dataDir);
    expect(await stateOf(dataDir)).toEqual(whole);
    const rebuilt = new ClassicLevel(store);
    expect(Object.fromEntries(await rebuilt.iterator({ gt: "z/" }).all())).toEqual(later);
    await rebuilt.close();
  });

  it("restores a backup into a new store, under the same keys and secrets", async () => {
    const dataDir = copyOf(used.dataDir);
    const backup = await withServer(dataDir, (server) => adminCli(server)("backup"));
    rmSync(join(dataDir, "store"), { recursive: true });
    expect(await followRefusal(dataDir)).toContain("makes an empty one");
    await withServer(dataDir, (server) => adminCli(server)("restore -", { input: backup.stdout }));
    const { adminToken, jwks, secret, connections } = whole;
    expect(await stateOf(dataDir)).toMatchObject({ adminToken, jwks, secret, connections });
  });

  it.each([
    ["secret", "secret"],
    ["admin-token", "adminToken"],
    ["signing-keys.json", "jwks"],
  ])("makes a new %s only after its loss is accepted", async (name, field) => {
    for (const dataDir of [copyOf(used.dataDir), await withoutMarks(used.dataDir)]) {
      truncateSync(join(dataDir, name), 10);
      await expect(followRefusal(dataDir)).rejects.toThrow("Move it away first");
      rmSync(join(dataDir, name));
      await followRefusal(dataDir);
      const state = await stateOf(dataDir);
      expect(state[field]).not.toEqual(whole[field]);
      expect(state).toEqual({ ...whole, [field]: state[field] });
    }
  });

  it("accepts nothing while other damage is not named, or while a server runs", async () => {
    const dataDir = copyOf(used.dataDir);
    await withServer(dataDir, () =>
      expect(acceptParts(dataDir, ["store"], {})).rejects.toThrow("Another process"),
    );
    for (const name of ["secret", "admin-token"]) rmSync(join(dataDir, name));
    const before = snapshot(dataDir);
    await expect(acceptParts(dataDir, ["secret"], {})).rejects.toThrow(
      "--accept secret --accept admin-token",
    );
    expect(snapshot(dataDir)).toEqual(before);
  });
});

describe("what operators do", () => {
  it("rotates while the server runs, and then misses that key if the old file comes back", async () => {
    const dataDir = copyOf(used.dataDir);
    const clock = createClock();
    async function rotate() {
      const added = await addKeyToFile(join(dataDir, "signing-keys.json"), "ES256");
      clock.advance({ seconds: 5 });
      return added;
    }
    const { kid } = await withServer(dataDir, rotate, { now: clock.now });
    expect((await stateOf(copyOf(dataDir))).jwks.keys).toHaveLength(3);
    cpSync(join(used.dataDir, "signing-keys.json"), join(dataDir, "signing-keys.json"));
    expect(await refusalOf(dataDir)).toContain(`lacks ${kid}`);
  });

  it("removes an older key freely, and the newest by accepting that", async () => {
    const [withoutOld, withoutNew] = [copyOf(used.dataDir), copyOf(used.dataDir)];
    editKeys(withoutOld, (keys) => keys.slice(1));
    editKeys(withoutNew, (keys) => keys.slice(0, 1));
    await followRefusal(withoutNew);
    expect((await stateOf(withoutOld)).jwks.keys).toEqual([whole.jwks.keys[1]]);
    expect((await stateOf(withoutNew)).jwks.keys).toEqual([whole.jwks.keys[0]]);
  });

  it("puts a token of their own in admin-token, also from a shell that has the setting", async () => {
    const [fresh, dataDir, own] = [newDir(), copyOf(used.dataDir), "my-own-token".repeat(3)];
    for (const each of [fresh, dataDir]) writeFileSync(join(each, "admin-token"), own);
    writeFileSync(join(fresh, "secret"), "my-own-secret".repeat(3));
    expect((await withServer(fresh)).adminToken).toBe(own);

    expect(await refusalOf(dataDir)).toContain("admin-token is not what it was");
    await acceptParts(dataDir, ["admin-token"], { TOKENFERRY_ADMIN_TOKEN: own });
    expect(await stateOf(dataDir)).toEqual({ ...whole, adminToken: own });
  });

  it("brings a key file and a secret to a first start", async () => {
    const dataDir = newDir();
    for (const name of ["signing-keys.json", "secret"]) cpSync(join(used.dataDir, name), join(dataDir, name));
    // With this setting, version 0.1.0 left the same two files beside its store.
    const env = { TOKENFERRY_ADMIN_TOKEN: "t".repeat(32) };
    expect(await refusalOf(dataDir, { env })).toMatch(/store is missing.*If this is the first start/);
    const jwks = await withServer(dataDir, ({ client }) => client.send("/.well-known/jwks.json"));
    expect(jwks.body.keys).toEqual(expect.arrayContaining(whole.jwks.keys));
  });

  it("moves to settings and back, and is told when a start without them makes new files", async () => {
    const kms = await forThisTest(startKms());
    const env = {
      TOKENFERRY_SECRET: "s".repeat(32),
      TOKENFERRY_ADMIN_TOKEN: "t".repeat(32),
      TOKENFERRY_KMS_KEY_IDS: kms.createKey(),
      TOKENFERRY_KMS_ENDPOINT: kms.url,
      AWS_ACCESS_KEY_ID: AWS_CREDENTIALS.accessKeyId,
      AWS_SECRET_ACCESS_KEY: AWS_CREDENTIALS.secretAccessKey,
      AWS_SESSION_TOKEN: AWS_CREDENTIALS.sessionToken,
    };
    const names = ["signing-keys.json", "secret", "admin-token"];
    const dataDir = copyOf(used.dataDir);
    for (const name of names) rmSync(join(dataDir, name));
    expect((await withServer(dataDir, undefined, { env })).notices).toEqual([]);
    expect(await refusalOf(dataDir)).toContain(names.map((name) => `--accept ${name}`).join(" "));
    for (const name of names) cpSync(join(used.dataDir, name), join(dataDir, name));
    expect(await stateOf(dataDir)).toEqual(whole);

    const bySettings = newDir();
    await withServer(bySettings, undefined, { env });
    expect(names.filter((name) => existsSync(join(bySettings, name)))).toEqual([]);
    expect((await withServer(bySettings)).notices).toEqual(
      names.map((name) => expect.stringContaining(`has made a new ${join(bySettings, name)}`)),
    );
    expect((await withServer(bySettings)).notices).toEqual([]);
  });

  it.each([
    ["CRLF and a BOM", (text) => `\ufeff${text.replaceAll("\n", "\r\n")}`],
    ["UTF-16", (text) => Buffer.from(`\ufeff${text}`, "utf16le")],
    ["no last line break", (text) => text.trimEnd()],
  ])("saves the text files again with %s", async (_name, resave) => {
    const dataDir = copyOf(used.dataDir);
    for (const name of ["signing-keys.json", "secret", "admin-token", "inventory", "store-receipt"])
      writeFileSync(join(dataDir, name), resave(readFileSync(join(dataDir, name), "utf8")));
    expect([await stateOf(dataDir), await stateOf(dataDir)]).toEqual([whole, whole]);
  });

  it("goes back to a version that writes no marks, and forward again", async () => {
    const dataDir = copyOf(used.dataDir);
    const level = new ClassicLevel(join(dataDir, "store"));
    await level.put("login/other\0key", '{"key": "login/other/key", "value": "1", "revision": "1"}');
    await level.close();
    expect(await stateOf(dataDir)).toEqual(whole);
  });
});

it("starts after a first start that was cut off while LevelDB made its files", async () => {
  const dataDir = newDir();
  for (const folder of ["store", "store-lock"]) {
    mkdirSync(join(dataDir, folder));
    writeFileSync(join(dataDir, folder, "CURRENT"), "MANIFEST-000001\n");
    writeFileSync(join(dataDir, folder, "MANIFEST-000001"), "");
  }
  expect((await withServer(dataDir)).adminTokenIsNew).toBe(true);
});
