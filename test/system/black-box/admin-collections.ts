import { describe, expect, it } from "vitest";
import { uniqueName } from "../../support/client.ts";
import { oidc } from "../../support/workloads.ts";

/** What /app-connections and /methods have in common. */
export function adminCollections(world) {
  const admin = (...request) => world.client.admin(...request);

  describe.each([
    {
      path: "/app-connections",
      save: (fields = {}) => admin("POST", "/app-connections", { name: uniqueName("app"), ...fields }),
    },
    {
      path: "/methods",
      save: (fields = {}) => world.client.saveMethod(oidc.type, oidc.config(world), fields),
    },
  ])("$path", ({ path, save }) => {
    async function create(fields = {}) {
      const reply = await save(fields);
      expect(reply.status, reply.text).toBe(201);
      return { record: reply.body, url: `${path}/${reply.body.id}`, etag: reply.headers.get("etag") };
    }

    it.each([
      ["no token", () => ({})],
      ["a wrong token", () => ({ authorization: `Bearer ${"x".repeat(43)}` })],
      [
        "a token with one character missing",
        () => ({ authorization: `Bearer ${world.target.adminToken.slice(0, -1)}` }),
      ],
    ])("answers 401 to %s, and changes nothing", async (_name, headers) => {
      const { record, url } = await create();
      for (const [method, route] of [
        ["GET", path],
        ["POST", path],
        ["GET", url],
        ["PATCH", url],
        ["DELETE", url],
      ]) {
        const body = method.startsWith("P") ? '{"name":"taken-over"}' : undefined;
        const reply = await world.client.send(`/workload-identity${route}`, {
          method,
          headers: headers(),
          body,
        });
        expect(reply.status, `${method} ${route}`).toBe(401);
      }
      expect((await admin("GET", url)).body).toEqual(record);
    });

    it("creates, reads, edits and deletes a record", async () => {
      const { record, url, etag } = await create({ description: "first" });
      expect(record).toMatchObject({
        client_id: expect.any(String),
        description: "first",
        disabled: false,
        version: 1,
        created_at: expect.stringMatching(/^\d{4}-.+Z$/),
      });
      const read = await admin("GET", url);
      expect([read.body, read.headers.get("etag")]).toEqual([record, etag]);

      const edited = await admin("PATCH", url, { description: "second" });
      expect(edited.body).toEqual({
        ...record,
        description: "second",
        version: 2,
        updated_at: expect.any(String),
      });
      expect(edited.headers.get("etag")).not.toBe(etag);
      expect((await admin("GET", url)).body).toEqual(edited.body);

      expect((await admin("DELETE", url)).status).toBe(204);
      expect((await admin("GET", url)).status).toBe(404);
      expect((await admin("PATCH", url, { description: "third" })).status).toBe(404);
      expect((await admin("DELETE", url)).status).toBe(404);
    });

    it("reads JSON from a bare curl -d", async () => {
      const { url } = await create();
      const headers = { "content-type": "application/x-www-form-urlencoded" };
      expect((await admin("PATCH", url, { description: "a=b&c" }, headers)).body.description).toBe("a=b&c");
    });

    it("answers 413 to a body past 1 MiB", async () => {
      expect((await save({ description: "x".repeat(1024 * 1024) })).status).toBe(413);
    });

    it("answers 412 to a stale If-Match, and changes nothing", async () => {
      const { url, etag } = await create();
      const edited = await admin("PATCH", url, { description: "won" }, { "if-match": etag });
      expect(edited.status).toBe(200);
      expect((await admin("PATCH", url, { description: "lost" }, { "if-match": etag })).status).toBe(412);
      expect((await admin("DELETE", url, undefined, { "if-match": etag })).status).toBe(412);
      expect((await admin("GET", url)).body).toEqual(edited.body);
    });

    it("lets one of two edits with the same If-Match win", async () => {
      const { url, etag } = await create();
      const edits = await Promise.all(
        ["a", "b"].map((description) => admin("PATCH", url, { description }, { "if-match": etag })),
      );
      expect(edits.map(({ status }) => status).sort()).toEqual([200, 412]);
      expect((await admin("GET", url)).body).toEqual(edits.find(({ status }) => status === 200).body);
    });

    it("keeps both of two concurrent edits to different fields", async () => {
      const { url } = await create();
      await Promise.all([
        admin("PATCH", url, { description: "kept" }),
        admin("PATCH", url, { disabled: true }),
      ]);
      expect((await admin("GET", url)).body).toMatchObject({
        description: "kept",
        disabled: true,
        version: 3,
      });
    });

    it("answers 409 to a name or an id in use", async () => {
      const [{ record }, other] = [await create(), await create()];
      expect((await save({ name: record.name })).status).toBe(409);
      expect((await save({ id: record.id })).status).toBe(409);
      expect((await admin("PATCH", other.url, { name: record.name })).status).toBe(409);
    });

    it("gives a name to one of ten concurrent creates", async () => {
      const name = uniqueName("raced");
      const replies = await Promise.all(Array.from({ length: 10 }, () => save({ name })));
      expect(replies.map(({ status }) => status).sort()).toEqual([201, ...Array(9).fill(409)]);
    });

    it("frees a name on rename and on delete", async () => {
      const { record, url } = await create();
      await admin("PATCH", url, { name: uniqueName("renamed") });
      await admin("DELETE", (await create({ name: record.name })).url);
      expect((await save({ name: record.name })).status).toBe(201);
    });

    it("takes the caller's id, and steps around it later", async () => {
      const chosen = (await create()).record.id + 2;
      expect((await create({ id: chosen })).record.id).toBe(chosen);
      expect([(await create()).record.id, (await create()).record.id]).not.toContain(chosen);
    });

    it("never reuses an id", async () => {
      const { record, url } = await create();
      await admin("DELETE", url);
      expect((await save({ id: record.id })).status).toBe(409);
      expect((await create()).record.id).not.toBe(record.id);
    });

    it("gives 50 concurrent creates 50 ids", async () => {
      const created = await Promise.all(Array.from({ length: 50 }, () => create()));
      expect(new Set(created.map(({ record }) => record.id)).size).toBe(50);
    });

    it("lists every record once, in pages", async () => {
      const created = await Promise.all(Array.from({ length: 25 }, () => create()));
      const ids = [];
      let cursor = null;
      do {
        const { body } = await admin(
          "GET",
          `${path}?${new URLSearchParams({ limit: "20", ...(cursor && { cursor }) })}`,
        );
        expect(body.items.length).toBeLessThanOrEqual(20);
        ids.push(...body.items.map(({ id }) => id));
        cursor = body.next_cursor;
      } while (cursor !== null);
      expect(ids).toEqual(expect.arrayContaining(created.map(({ record }) => record.id)));
      expect(new Set(ids).size).toBe(ids.length);
    });

    it.each(["limit=0", "limit=many", "cursor=%00%ff"])("answers 400 to ?%s", async (query) => {
      const { status, body } = await admin("GET", `${path}?${query}`);
      expect([status, body.message.split(":")[0]]).toEqual([400, query.split("=")[0]]);
    });
  });
}
