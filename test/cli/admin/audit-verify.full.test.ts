import { expect, it } from "vitest";
import { listenOnLoopback } from "../../../cli/demo/stand-ins/loopback.ts";
import { auditKey, CHAIN_HEAD, hashOfEntry } from "../../../shared/admin/changes/audit-records.ts";
import { put, remove } from "../../../shared/store/record-io.ts";
import { adminCli } from "../../support/admin-cli.ts";
import { forThisTest } from "../../support/lifetime.ts";
import { startAdminWorld } from "../../support/people.ts";

/** Five entries, oldest first, in a store that the test can reach into. */
async function start() {
  const world = await startAdminWorld();
  for (let n = 0; n < 5; n++) await world.client.createConnection({ description: "é\u2028\u{e0001}😀 1.0" });
  const { url } = await forThisTest(listenOnLoopback(() => (request) => world.target.fetch(request)));
  const cli = adminCli({ ...world.target, url });
  const exported = (await cli("audit --jsonl")).stdout;
  return { ...world, cli, exported, entries: exported.trim().split("\n").map(JSON.parse).reverse() };
}

const edited = (entry) => ({ ...entry, actor: { ...entry.actor, name: "someone-else" } });
const rehashed = async (entry) => ({ ...entry, hash: await hashOfEntry(entry) });

async function rewritten([first, second, ...rest]) {
  const forged = [first];
  for (const entry of [edited(second), ...rest])
    forged.push(await rehashed({ ...entry, previous_hash: forged.at(-1).hash }));
  return forged;
}

it("passes a trail and its export, with no service for the export, and knows a hash from the log", async () => {
  const { cli, exported, entries, target } = await start();
  const logged = target.logs().findLast(({ event }) => event === "audit").hash;
  expect(await cli.json(`audit verify --head ${logged}`)).toEqual({ ok: true, entries: 5, head: logged });
  const offline = { env: { TOKENFERRY_URL: "", TOKENFERRY_ADMIN_TOKEN: "" } };
  for (const input of [
    exported,
    entries.map((entry) => JSON.stringify(entry)).join("\r\n"),
    (await cli("audit --json")).stdout,
  ]) {
    const { code, stdout } = await cli(`audit verify -f - --head ${entries[2].hash}`, { ...offline, input });
    expect([code, stdout]).toEqual([0, expect.stringContaining("vouches for all up to entry 3")]);
  }
});

it.each([
  ["an edit", (all) => all.with(2, edited(all[2])), "Entry 3 has been changed"],
  ["two edits", (all) => all.with(3, edited(all[3])).with(1, edited(all[1])), "Entry 2 has been changed"],
  [
    "an edit with a new hash",
    async (all) => all.with(2, await rehashed(edited(all[2]))),
    "Entry 4 does not follow",
  ],
  ["a hash that was removed", (all) => all.with(2, { ...all[2], hash: undefined }), "Entry 3 has no hash"],
  ["a gap", (all) => all.toSpliced(2, 1), "Entry 3 is missing"],
  ["a lost start", (all) => all.slice(2), "Entry 1 is missing"],
  ["a repeat", (all) => all.toSpliced(2, 0, all[1]), "Entry 2 is there twice"],
  ["a swap", (all) => all.with(1, all[2]).with(2, all[1]), "Entry 2 is out of order"],
  ["a lost end", (all) => all.slice(0, 3), "The trail ends at entry 3"],
  ["a whole rewrite", rewritten, "No entry has the hash given in --head"],
])("names %s in an export", async (_what, spoil, message) => {
  const { cli, entries } = await start();
  const input = (await spoil(entries))
    .map((entry) => JSON.stringify(entry))
    .reverse()
    .join("\n");
  expect(await cli(`audit verify -f - --head ${entries[4].hash}`, { input })).toMatchObject({
    code: 1,
    stdout: expect.stringContaining(message),
  });
});

it("takes a later start only when told to, and no file that is not an export", async () => {
  const { cli, exported } = await start();
  const outcomeOf = async (input, flags = "") =>
    cli(`audit verify -f -${flags}`, { input }).then(({ code, stderr }) => `${code} ${stderr}`);
  expect(await outcomeOf((await cli("audit --jsonl --limit 2")).stdout, " --partial")).toBe("0 ");
  expect(await outcomeOf("")).toMatch(/^1 .*holds no entries/);
  expect(await outcomeOf(exported.slice(0, -30))).toMatch(/^1 .*stdin:5: is not valid JSON/);
  expect(await outcomeOf(exported.replace('"action":', '"action":"delete","action":'))).toMatch(
    /^1 .*stdin:1: has the field "action" twice/,
  );
  expect(await outcomeOf(exported, " --head abc")).toMatch(/^2 /);
});

it("names the first bad entry in the store, and a later change does not paper over it", async () => {
  const { cli, store, entries, client } = await start();
  const firstBad = async (flags = "") => (await cli.json(`audit verify${flags}`)).first_bad_entry;
  await store.commit([remove(auditKey(5))]);
  expect(await firstBad()).toBe(5);
  await store.commit([put(auditKey(2), edited(entries[1])), remove(CHAIN_HEAD)]);
  await client.createConnection();
  expect(await firstBad()).toBe(2);
});

it("needs a hash from elsewhere to expose a store that was rewritten whole", async () => {
  const { cli, store, entries } = await start();
  const forged = await rewritten(entries);
  await store.commit(forged.map((entry) => put(auditKey(entry.id), entry)));
  expect((await cli.json("audit verify")).first_bad_entry).toBe(5);
  await store.commit([put(CHAIN_HEAD, { id: 5, hash: forged[4].hash })]);
  expect([
    (await cli("audit verify")).code,
    (await cli(`audit verify --head ${entries[4].hash}`)).code,
  ]).toEqual([0, 1]);
});
