import * as fc from "fast-check";
import { expect, it } from "vitest";
import { parseSource, toYaml } from "../../../cli/admin/document.ts";
import { readPlainYaml } from "../../../cli/admin/plain-yaml.ts";
import { canonicalJson } from "../../../shared/util/json.ts";
import { showInvisible } from "../../../shared/util/text.ts";
import { adminCli } from "../../support/admin-cli.ts";
import { startWorld } from "../../support/provider-world.ts";
import { piece, runs } from "../../system/fuzz/generators.ts";

const YAML_WORDS = [
  "null",
  "~",
  "true",
  "no",
  "012",
  "0x1f",
  "1e3",
  "1.0",
  ".inf",
  "<<",
  "- ",
  "---",
  "...",
  ": ",
  " #",
  "|",
  "!",
  "`",
  "\n\n",
  "\n ",
  "__proto__",
];
const TYPOGRAPHIC = [..."“”‘’\u00a0\ufeff\u0085\u200d\ufe0f\uffff"];
const text = fc.string({
  unit: fc.oneof(
    piece,
    fc.constantFrom(...YAML_WORDS, ...TYPOGRAPHIC),
    fc.string({ unit: "binary", maxLength: 30 }),
  ),
  maxLength: 5,
});

it("writes any text, as a value or as a claim's name, so that it reads back the same and steers no terminal", async () => {
  const value = fc.oneof(text, fc.boolean(), fc.integer(), fc.array(text, { maxLength: 2 }));
  const record = fc.record({
    name: text,
    description: text,
    rules: fc.dictionary(text, value, { maxKeys: 3 }),
  });
  await fc.assert(
    fc.property(record, (method) => {
      const yaml = toYaml({ methods: [method] });
      expect(canonicalJson(parseSource(yaml, "file").value)).toBe(canonicalJson({ methods: [method] }));
      expect(canonicalJson(readPlainYaml(yaml)?.value ?? { methods: [method] })).toBe(
        canonicalJson({ methods: [method] }),
      );
      expect(showInvisible(yaml.replaceAll("\n", ""))).toBe(yaml.replaceAll("\n", ""));
    }),
    runs(3000),
  );
});

it("reads a large file's text as a small one's, or leaves it to the same parser", async () => {
  const pieces = [
    ...YAML_WORDS,
    ...TYPOGRAPHIC,
    ..."ab01-+.e:?,[]{}>'\"\\\t ",
    "a: ",
    "\n",
    "\n  ",
    "\n- ",
    "0x1",
    "1e3",
    "|2",
    "&x ",
    "<<: ",
  ];
  const start = fc.constantFrom("k: ", "k:\n  ", "k: |\n  ", "k: >\n  ", 'k: "', "k: [");
  let read = 0;
  await fc.assert(
    fc.property(start, fc.array(fc.constantFrom(...pieces), { maxLength: 6 }), (opening, parts) => {
      const yaml = `${opening}${parts.join("")}${{ '"': '"', "[": "]" }[opening.at(-1)] ?? ""}\nz: 1\n`;
      const plain = readPlainYaml(yaml);
      if (!plain) return;
      read++;
      expect(JSON.stringify(plain.value)).toBe(JSON.stringify(parseSource(yaml, "file").value));
    }),
    runs(20_000),
  );
  expect(read).toBeGreaterThan(5000);
  expect(readPlainYaml("a: [012345, 104729581736450918273, 1.0, 7]")).toEqual({
    value: { a: ["012345", "104729581736450918273", "1.0", 7] },
  });
  for (const odd of ["a: 1\na: 2", "a: “job”", "a: {{b}}", "a: 1\n---\nb: 2"])
    expect(readPlainYaml(odd)).toBeUndefined();
});

it("still names a word processor's quotes anywhere but in a description", () => {
  expect(() => parseSource("subject: “job”", "file")).toThrow("file:1: this has typographic quotes");
  expect(parseSource("description: “Main” ledger", "file").value).toEqual({ description: "“Main” ledger" });
});

const cluster = (name: string) => ({
  issuer: `https://${name}.example`,
  validation: "jwks",
  allowed_namespaces: ["a"],
  allowed_sa_names: ["b"],
});

/** A store with a method of each name, on the connection "app". A name of "-" is one that was deleted. */
async function storeWith(...names: string[]) {
  const { client, service } = await startWorld();
  const cli = adminCli(service);
  const connection =
    names.length > 0 && (await client.createConnection({ name: "app", audience: "https://app.example" }));
  for (const name of names) {
    const method = {
      name,
      type: "k8s_sa",
      app_connection_id: connection.id,
      config: cluster(name.replace("-", "gone")),
    };
    const { id } = (await client.admin("POST", "/methods", method)).body;
    if (name === "-") await client.admin("DELETE", `/methods/${id}`);
  }
  const list = async (path = "/methods") => (await client.admin("GET", path)).body.items;
  return {
    client,
    cli,
    list,
    exported: () => cli.json("export"),
    apply: (file, flags = "") => cli(`apply -f - ${flags}`.trim(), { input: JSON.stringify(file) }),
    ids: async () => Object.fromEntries((await list()).map(({ name, id }) => [name, id])),
  };
}

it("applies what it exported, whatever the descriptions", async () => {
  const [source, target] = [await storeWith(), await storeWith()];
  const descriptions = ["“Main” ledger", ...(await fc.sample(text, { seed: 11, numRuns: 40 }))];
  for (const description of descriptions) await source.client.createConnection({ description });
  const { stdout: input } = await source.cli("export");
  expect((await source.cli("apply -f -", { input })).stdout).toBe("No changes. 41 up to date.\n");
  await target.cli("apply -f -", { input });
  expect((await target.list("/app-connections")).map(({ description }) => description)).toEqual(descriptions);
});

it("keeps ids and client ids in a new store, where new ids start far past them", async () => {
  const [source, target] = [await storeWith("-", "east", "west", "-"), await storeWith()];
  const file = await source.exported();
  const { id, client_id, ...handWritten } = { ...file.methods[0], name: "north" };
  const applied = await target.apply({ ...file, methods: [handWritten, ...file.methods] });
  expect([applied.code, applied.stderr]).toEqual([0, ""]);
  const moved = await target.exported();
  expect({ ...moved, methods: moved.methods.slice(0, 2) }).toEqual(file);
  expect(file.methods).toMatchObject([{ id: 2, client_id: expect.any(String) }, { id: 3 }]);
  expect((await target.ids()).north).toBeGreaterThan(1_000_000);
});

it("renames a record that has both the id and the client id, even under --prune", async () => {
  const store = await storeWith("east");
  const file = await store.exported();
  file.app_connections[0].name = "ledger";
  Object.assign(file.methods[0], { name: "orient", app_connection: "ledger" });
  expect((await store.apply(file, "--prune")).stdout).toContain(
    "Plan: 0 to create, 2 to update, 0 to delete",
  );
  expect(await store.exported()).toEqual(file);
});

it("matches another deployment's file by name, renames nothing by its ids, and says which differ", async () => {
  const [staging, production] = [await storeWith("east", "west"), await storeWith("west", "south")];
  const file = await staging.exported();
  const { code, stderr } = await production.apply(file);
  expect([code, stderr]).toEqual([
    0,
    expect.stringContaining("another id or client id here than in the file: app, east, west."),
  ]);
  expect(await production.ids()).toEqual({ west: 1, south: 2, east: 3 });
  expect((await production.list()).map(({ config }) => config.issuer)).toEqual(
    ["west", "south", "east"].map((name) => cluster(name).issuer),
  );
  expect((await production.apply(file)).stdout).toContain("No changes");
});

it.each([
  [
    "two names are swapped",
    ([a, b]) => [
      { ...a, name: b.name },
      { ...b, name: a.name },
    ],
    "client_id: belongs to east",
  ],
  [
    "an entry is copied with its client id",
    ([a]) => [a, { ...a, name: "copy", id: 9 }],
    "client_id: appears twice",
  ],
  [
    "a client id comes with another id",
    ([a]) => [{ ...a, name: "new", id: 2 }],
    "client_id: belongs to east",
  ],
  [
    "an id comes alone",
    ([a]) => [{ ...a, name: "new", client_id: undefined }],
    "id: 1 belongs, or belonged, to another",
  ],
  [
    "a client id comes alone",
    ([a]) => [{ ...a, name: "new", id: undefined, client_id: crypto.randomUUID() }],
    "client_id: is chosen by the service",
  ],
])("changes nothing when %s", async (_name, edit, message) => {
  const store = await storeWith("east", "west");
  const file = await store.exported();
  expect(await store.apply({ methods: edit(file.methods) })).toMatchObject({
    code: 2,
    stderr: expect.stringContaining(message),
  });
  expect(await store.exported()).toEqual(file);
});

it("never gives a connection the default audience of another id", async () => {
  const [source, target] = [await storeWith(), await storeWith()];
  await source.client.createConnection({ name: "app" });
  await target.client.createConnection({ name: "other" });
  const file = await source.exported();
  expect((await target.apply(file)).stderr).toContain("id: 1 belongs, or belonged, to another");
  await target.client.createConnection({ name: "app" });
  expect((await target.apply(file)).stderr).toContain("id: cannot be changed");
});

it("backs up text that would steer a terminal as escapes, which restore to the same text", async () => {
  const [source, target] = [await storeWith(), await storeWith()];
  const description = "invoice\u202efdp.exe \u009b31m";
  await source.client.createConnection({ description });
  const { stdout } = await source.cli("backup");
  expect(stdout).toMatch(/^[ -~\n]+$/);
  await target.cli("restore -", { input: stdout });
  expect(await target.list("/app-connections")).toMatchObject([{ description }]);
});
