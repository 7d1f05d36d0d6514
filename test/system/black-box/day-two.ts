import { beforeAll, expect, it } from "vitest";
import { signedIn } from "../../support/console.ts";
import { isActive, privilegedWorkload } from "../../support/oauth.ts";
import { listsOf, subjectsIn, withWorkloads } from "../../support/seen-world.ts";
import { methodFor, WORKLOADS } from "../../support/workloads.ts";

export function dayTwo(given) {
  let world = {};
  beforeAll(() => {
    world = withWorkloads(given);
  });
  const admin = (...request) => world.client.admin(...request);

  it.each(WORKLOADS.slice(0, 7))(
    "lists a workload of $name after its first login, previews for it, and blocks it",
    async (workload) => {
      const { client, read, preview } = world;
      const method = await methodFor(world, workload);
      const credential = await workload.credential(world);
      const { subject } = workload;
      expect((await client.login({ method_id: method.id, ...credential }, workload.type)).status).toBe(200);
      expect(await read(`/workloads?method_id=${method.id}`)).toMatchObject({
        items: [
          {
            method_id: method.id,
            subject,
            workload: { type: workload.type },
            first_seen_at: expect.any(String),
            block_id: null,
          },
        ],
        incomplete: false,
      });
      expect(listsOf(await preview(method, { tags: ["a"] }))).toEqual({ kept: [subject] });
      expect((await preview(method, { config: { expected_audience: "another" } })).lost).toMatchObject([
        { subject, checks: [{ name: "audience" }] },
      ]);
      expect((await admin("POST", "/blocks", { method_id: method.id, subject })).body.warnings).toEqual([]);
      await expect
        .poll(
          async () => (await client.login({ method_id: method.id, ...credential }, workload.type)).status,
          { timeout: 15_000, interval: 500 },
        )
        .toBe(401);
    },
  );

  it("ends a blocked workload's tokens at once and for good, and nobody else's", async () => {
    const { wide, login, read } = world;
    const [method, caller] = [await wide(), await privilegedWorkload(world, ["tokenferry:introspect"])];
    const tokens = [(await login(method, "job:a")).body.cv_jwt, (await login(method, "job:b")).body.cv_jwt];
    const states = () => Promise.all(tokens.map((token) => isActive(world, caller, token)));
    const { id } = (
      await admin("POST", "/blocks", { method_id: method.id, subject: "job:a", reason: "leak" })
    ).body;
    expect(await states()).toEqual([false, true]);
    expect((await read(`/workloads?method_id=${method.id}`)).items.map(({ block_id }) => block_id)).toEqual([
      id,
      null,
    ]);
    expect((await admin("DELETE", `/blocks/${id}`)).status).toBe(204);
    await expect
      .poll(async () => (await login(method, "job:a")).status, { timeout: 15_000, interval: 500 })
      .toBe(200);
    tokens.push((await login(method, "job:a")).body.cv_jwt);
    expect(await states()).toEqual([false, true, true]);
  });

  it("finds a workload across methods, and tightens its method", async () => {
    const { wide, login, read } = world;
    const method = await wide();
    const name = `job:${crypto.randomUUID()}`;
    await Promise.all([login(method, `${name}:a`), login(method, `${name}:b`)]);
    expect(subjectsIn((await read(`/workloads?q=${name}`)).items)).toEqual([`${name}:a`, `${name}:b`]);
    const { patch } = await read(`/methods/${method.id}/tighten`);
    expect((await admin("PATCH", `/methods/${method.id}`, patch)).body).toMatchObject({
      config: { allowed_subjects: [`${name}:a`, `${name}:b`] },
      workload_count: 2,
    });
  });

  it("has one feed of refusals, and a stranger's junk neither makes a method fail nor hides that it does", async () => {
    const { wide, login, read, client } = world;
    const tags = [crypto.randomUUID()];
    const [healthy, failing, unused] = [
      await wide({}, { tags }),
      await wide({}, { tags }),
      await wide({}, { tags }),
    ];
    const disabled = await wide({}, { tags, disabled: true });
    const junk = (id: number) => client.login({ method_id: id, oidc_token: "junk" });
    const start = new Date().toISOString();
    for (const method of [healthy, failing]) await login(method, "job:a");
    const refused = [
      await login(failing, "other"),
      await junk(failing.id),
      await junk(healthy.id),
      await junk(unused.id),
    ];

    const ids = async (query: string) =>
      (await read(`/methods?tag=${tags}&${query}`)).items.map(({ id }) => id);
    for (const [health, { id }] of Object.entries({ healthy, failing, unused, disabled }))
      expect(await ids(`health=${health}`)).toEqual([id]);
    expect(await ids(`unused_since=${start}`)).toEqual([unused.id, disabled.id]);
    expect(await ids("unused_since=2099-01-01")).toHaveLength(4);

    const first = await read("/refusals?all=true&limit=3");
    const feed = [
      ...first.items,
      ...(await read(`/refusals?all=true&limit=1&cursor=${first.next_cursor}`)).items,
    ];
    expect(feed.map(({ request_id }) => request_id).sort()).toEqual(
      refused.map(({ body }) => body.request_id).sort(),
    );
    expect(feed.map(({ time }) => time)).toEqual(
      feed
        .map(({ time }) => time)
        .sort()
        .reverse(),
    );
    expect((await read("/refusals?all=true&verified=true&limit=1")).items).toMatchObject([
      { method_id: failing.id, subject: "other" },
    ]);

    const visitor = await signedIn(world.target);
    expect((await visitor.get("/refusals")).text).toContain(healthy.name);
    expect((await visitor.get("")).text).toContain(failing.name);
    expect((await visitor.get(`/methods/${healthy.id}`)).text).not.toContain("Failing");
    expect((await visitor.get(`/workloads?method_id=${healthy.id}`)).text).toContain("job:a");
  });

  it("records nothing while workload_retention_days is 0", async () => {
    const { wide, login, read } = world;
    const method = await wide();
    await admin("PATCH", "/settings", { workload_retention_days: 0 });
    // Another instance learns of it within 5 s. A refusal shows when, by whether it keeps its subject.
    const keptSubject = async () =>
      (await read(`/refusals/${(await login(method, "other")).body.request_id}`)).subject;
    await expect.poll(keptSubject, { timeout: 15_000, interval: 1000 }).toBeNull();
    expect((await login(method, "job:a")).status).toBe(200);
    await admin("PATCH", "/settings", { workload_retention_days: 30 });
    expect((await read(`/workloads?method_id=${method.id}`)).items).toEqual([]);
  });
}
