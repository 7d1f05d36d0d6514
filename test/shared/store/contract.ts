import { randomUUID } from "node:crypto";
import { expect, it } from "vitest";

/** What every store must do. `store()` gives one whose clock is the real one. */
export function declareStoreContract(store) {
  const newFolder = (area = "config") => `${area}/t-${randomUUID()}/`;
  const inSeconds = (seconds: number) => Math.floor(Date.now() / 1000) + seconds;
  const names = (entries) => entries.map(({ key }) => key.split("/").pop());

  it.each(["config", "login"])("reads back, replaces and deletes under %s/", async (area) => {
    const key = `${newFolder(area)}a`;
    expect(await store().get(key)).toBeUndefined();
    expect(await store().commit([{ key, value: 'é😀 "\u0000' }])).toBe(true);
    const first = await store().get(key);
    expect(first).toMatchObject({ key, value: 'é😀 "\u0000' });

    await store().commit([{ key, value: first.value }]);
    expect((await store().get(key)).revision).not.toBe(first.revision);
    await store().commit([{ key, value: null }]);
    expect(await store().get(key)).toBeUndefined();
  });

  it("applies all of a commit, or none", async () => {
    const folder = newFolder();
    const elsewhere = `${newFolder()}b`;
    await store().commit([{ key: `${folder}a`, value: "1" }]);
    const { revision } = await store().get(`${folder}a`);

    for (const stale of [null, "another-revision"]) {
      expect(
        await store().commit([
          { key: elsewhere, value: "2" },
          { key: `${folder}a`, value: null, expect: stale },
        ]),
      ).toBe(false);
    }
    expect(await store().get(elsewhere)).toBeUndefined();
    expect(
      await store().commit([
        { key: elsewhere, value: "2", expect: null },
        { key: `${folder}a`, value: null, expect: revision },
      ]),
    ).toBe(true);
    expect(await store().list(folder, { limit: 10 })).toEqual([]);
    expect((await store().get(elsewhere)).value).toBe("2");
  });

  it("does not take an old revision for an entry that was deleted and made again", async () => {
    const key = `${newFolder()}a`;
    await store().commit([{ key, value: "1" }]);
    const { revision } = await store().get(key);
    await store().commit([{ key, value: null }]);
    expect(await store().commit([{ key, value: "2", expect: revision }])).toBe(false);
    await store().commit([{ key, value: "1" }]);
    expect(await store().commit([{ key, value: "2", expect: revision }])).toBe(false);
  });

  it.each(["config", "login"])("lets one of 30 rival writes win under %s/", async (area) => {
    const key = `${newFolder(area)}a`;
    const results = await Promise.all(
      Array.from({ length: 30 }, (_, n) => store().commit([{ key, value: String(n), expect: null }])),
    );
    expect(results.filter(Boolean)).toHaveLength(1);
    expect((await store().get(key)).value).toBe(String(results.indexOf(true)));
  });

  it("lists one folder in order and in pages, without its neighbours or subfolders", async () => {
    const folder = newFolder();
    const keys = ["b", "a1", "c", "a2", "a_", "a/inner"].map((name) => folder + name);
    await store().commit([...keys, `${folder.slice(0, -1)}x/a`].map((key) => ({ key, value: "v" })));

    expect(names(await store().list(folder, { limit: 3 }))).toEqual(["a1", "a2", "a_"]);
    expect(names(await store().list(folder, { limit: 3, after: `${folder}a_` }))).toEqual(["b", "c"]);
    expect(names(await store().list(`${folder}a`, { limit: 9 }))).toEqual(["a1", "a2", "a_"]);
    expect(names(await store().list(`${folder}a_`, { limit: 9 }))).toEqual(["a_"]);
    expect(names(await store().list(`${folder}a`, { limit: 9, after: `${folder}a15` }))).toEqual([
      "a2",
      "a_",
    ]);
  });

  it("ends a page with the entry that takes it to maxCharacters", async () => {
    const folder = newFolder();
    await store().commit(["a", "b", "c", "d"].map((name) => ({ key: folder + name, value: "12345" })));
    const page = async (maxCharacters) => names(await store().list(folder, { limit: 9, maxCharacters }));
    expect([await page(1), await page(10), await page(11)]).toEqual([["a"], ["a", "b"], ["a", "b", "c"]]);
  });

  it("treats an expired entry as absent, to reads, lists and conditions", async () => {
    const folder = newFolder("login");
    await store().commit([
      { key: `${folder}a`, value: "old", expiresAt: inSeconds(-5) },
      { key: `${folder}b`, value: "old", expiresAt: inSeconds(-5) },
      { key: `${folder}c`, value: "live", expiresAt: inSeconds(600) },
    ]);
    expect(await store().get(`${folder}a`)).toBeUndefined();
    expect(names(await store().list(folder, { limit: 1 }))).toEqual(["c"]);
    expect(await store().commit([{ key: `${folder}c`, value: "new", expect: null }])).toBe(false);
    expect(await store().commit([{ key: `${folder}a`, value: "new", expect: null }])).toBe(true);
    expect((await store().get(`${folder}a`)).value).toBe("new");
  });
}
