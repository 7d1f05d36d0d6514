import { describe, expect, it } from "vitest";
import {
  clientWith,
  GRANTS,
  isActive,
  namedAdmin,
  postForm,
  privilegedWorkload,
  tokenFrom,
} from "../../../support/oauth.ts";
import { startSeenWorld, subjectsIn } from "../../../support/seen-world.ts";
import { oidc } from "../../../support/workloads.ts";

async function start() {
  const world = await startSeenWorld();
  const method = await world.wide(
    {},
    { token_ttl_seconds: 43_200, token_subject: "shared:{{workload.type}}" },
  );
  const introspector = await privilegedWorkload(world, ["tokenferry:introspect"]);
  const inHours = (hours: number) => new Date(world.clock.now() + hours * 3_600_000).toISOString();
  return {
    ...world,
    method,
    inHours,
    tokenOf: async (subject: string) => (await world.login(method, subject)).body.cv_jwt,
    active: async (token: string) =>
      isActive(world, { token: await tokenFrom(world, introspector.method) }, token),
    block: (fields = {}, { admin } = world.client) =>
      admin("POST", "/blocks", { method_id: method.id, subject: "job:a", ...fields }),
  };
}

it.each(["runs out", "is lifted"])(
  "keeps earlier tokens inactive after it %s, and lets new ones work",
  async (how) => {
    const { tokenOf, active, block, inHours, clock, client, read } = await start();
    const [earlier, neighbours] = [await tokenOf("job:a"), await tokenOf("job:b")];
    const { id } = (await block({ expires_at: inHours(how === "runs out" ? 1 : 5) })).body;
    expect([await tokenOf("job:a"), await active(earlier), await active(neighbours)]).toEqual([
      undefined,
      false,
      true,
    ]);
    clock.advance({ hours: 1 });
    if (how === "is lifted") expect((await client.admin("DELETE", `/blocks/${id}`)).status).toBe(204);
    expect([await active(await tokenOf("job:a")), await active(earlier)]).toEqual([true, false]);
    expect([(await read("/blocks")).items, (await client.admin("DELETE", `/blocks/${id}`)).status]).toEqual([
      [],
      404,
    ]);
    // A later change to the method's blocks must not forget it.
    clock.advance({ hours: 10 });
    await block({ subject: "job:c" });
    expect([await active(earlier), await active(neighbours)]).toEqual([false, true]);
  },
);

it("ends a token that another instance issued before it knew of the block", async () => {
  const world = await start();
  const { client: other } = world.startInstance();
  const body = { method_id: world.method.id, ...(await oidc.credential(world, { subject: "job:a" })) };
  await other.login(body);
  const { id } = (await world.block()).body;
  world.clock.advance({ seconds: 4 });
  const late = (await other.login(body)).body.cv_jwt;
  world.clock.advance({ seconds: 1 });
  expect((await other.login(body)).status).toBe(401);
  await world.client.admin("DELETE", `/blocks/${id}`);
  expect(await world.active(late)).toBe(false);
});

it("holds on the OAuth routes and in a dry run, and does not settle an ambiguous login", async () => {
  const world = await start();
  const { client, method, read, block, wide } = world;
  await block();
  const jwt = await oidc.token(world, { subject: "job:a" });
  const { client_id } = await read(`/app-connections/${method.app_connection_id}`);
  const reason = async () =>
    (await client.logEntry(await postForm(client, "/oauth/token", { ...GRANTS.exchange(jwt), client_id })))
      .reason;
  expect(await reason()).toBe("workload_blocked");
  expect((await client.admin("POST", `/methods/${method.id}/explain`, { oidc_token: jwt })).body.reason).toBe(
    "workload_blocked",
  );
  expect((await read(`/methods/${method.id}`)).health).toBe("unused");
  await wide();
  expect(await reason()).toBe("ambiguous_method");
});

it("takes any subject exactly as it is, warns of one that was not seen, and refuses bad input", async () => {
  const { block, tokenOf, method, inHours, client } = await start();
  const odd = "job:a\n\u202e ";
  await tokenOf(odd);
  expect((await block({ subject: odd })).body).toMatchObject({ subject: odd, warnings: [] });
  expect([await tokenOf(odd), await tokenOf("job:a")]).toEqual([undefined, expect.any(String)]);
  expect((await block({ subject: `${method.id}:job:a` })).body.warnings[0]).toContain("Leave out");
  expect((await block({ subject: "job:*" })).body.warnings[0]).toContain("no wildcard");
  for (const fields of [
    { subject: "" },
    { subject: "a".repeat(2049) },
    { expires_at: inHours(-1) },
    { expires_at: "soon" },
    { until: "2099-01-01" },
  ])
    expect((await block(fields)).status, JSON.stringify(fields)).toBe(400);
  expect((await block({ method_id: 99 })).status).toBe(404);
  expect((await client.admin("PATCH", "/blocks/1", { subject: "job:b" })).status).toBe(400);
  expect((await block({ expires_at: "9999-12-31" })).status).toBe(201);
});

describe("under dual control", () => {
  async function startWithTwo() {
    const world = await start();
    const [first, second] = [await namedAdmin(world), await namedAdmin(world)];
    const ci = await privilegedWorkload(world, ["tokenferry:admin"]);
    await world.client.admin("PATCH", "/settings", { dual_control: true });
    return {
      ...world,
      first,
      second,
      ci,
      approve: ({ body }) => second.admin("POST", `/approvals/${body.id}/approve`),
    };
  }

  it("blocking and lengthening act at once, and every other change waits", async () => {
    const { block, first, inHours, read } = await startWithTwo();
    const { body: made, status } = await block({ expires_at: inHours(2), reason: "leak" }, first);
    const again = [
      await block({ expires_at: inHours(2) }, first),
      await block({ expires_at: inHours(3) }, first),
    ];
    expect([status, ...again.map((reply) => reply.status)]).toEqual([201, 200, 200]);
    const kept = await read(`/blocks/${made.id}`);
    expect(kept).toMatchObject({ expires_at: inHours(3), reason: "leak" });

    for (const held of [
      await block({ expires_at: inHours(1) }, first),
      await block({ expires_at: inHours(3), reason: "another" }, first),
      await first.admin("PATCH", `/blocks/${made.id}`, { expires_at: inHours(1) }),
      await first.admin("DELETE", `/blocks/${made.id}`),
    ])
      expect(held).toMatchObject({
        status: 202,
        body: { resource: "block", summary: expect.stringContaining("job:a") },
      });
    const shorter = {
      kind: "block",
      id: made.id,
      state: { ...kept, expires_at: inHours(1) },
      overwrite: true,
    };
    for (const state of [shorter.state, { ...shorter.state, id: 77 }])
      expect((await first.admin("POST", "/restore", { ...shorter, state })).body.result).toBe("unchanged");
    expect(
      (
        await first.admin("POST", "/restore", {
          ...shorter,
          state: { ...kept, subject: "job:b", expires_at: null },
        })
      ).status,
    ).toBe(409);
    expect((await read("/blocks")).items).toEqual([kept]);
    expect(
      (await first.admin("PATCH", `/blocks/${made.id}`, { expires_at: null })).body.expires_at,
    ).toBeNull();
  });

  it("a request to lift a block lapses when the block is lengthened, or replaced after it ran out", async () => {
    const { block, first, inHours, approve, clock, tokenOf } = await startWithTwo();
    const { id } = (await block({ expires_at: inHours(1) }, first)).body;
    const beforeLengthening = await first.admin("DELETE", `/blocks/${id}`);
    await block({ expires_at: inHours(2) }, first);
    const beforeItRanOut = await first.admin("DELETE", `/blocks/${id}`);
    expect((await approve(beforeLengthening)).status).toBe(409);
    clock.advance({ hours: 3 });
    expect((await block({}, first)).body.id).toBe(id + 1);
    expect([(await approve(beforeItRanOut)).status, await tokenOf("job:a")]).toEqual([409, undefined]);
  });

  it("a request to lift a block lapses when someone blocks the workload again", async () => {
    const { block, first, second, approve, clock } = await startWithTwo();
    const held = await first.admin("DELETE", `/blocks/${(await block({}, first)).body.id}`);
    clock.advance({ seconds: 1 });
    expect([(await block({}, second)).status, (await approve(held)).status]).toEqual([200, 409]);
  });

  it("no restore, which never waits for a new block, can make room for a workload to escape", async () => {
    const { block, first, method, inHours, clock, tokenOf, approve } = await startWithTwo();
    const restore = (id: number, subject: string, more = {}) => {
      const state = {
        id,
        method_id: method.id,
        subject,
        reason: null,
        expires_at: null,
        created_at: inHours(0),
        updated_at: inHours(0),
        ...more,
      };
      return first.admin("POST", "/restore", { kind: "block", id, state });
    };
    // An id that a mark still names goes to a decoy.
    await block({ subject: "job:other" }, first);
    await restore(50, "job:a", { expires_at: inHours(-24) });
    clock.advance({ hours: 2 });
    await restore(50, "job:decoy");
    expect([(await block({}, first)).status, await tokenOf("job:a"), await tokenOf("job:decoy")]).toEqual([
      201,
      undefined,
      undefined,
    ]);

    // An id that the counter has not passed.
    await restore(2 ** 31, "job:counter");
    await restore(2 ** 31 + 1, "job:b", { created_at: "2099-01-01T00:00:00.000Z" });
    await block({ subject: "job:junk", expires_at: inHours(1) }, first);
    clock.advance({ hours: 2 });
    expect((await block({ subject: "job:b", expires_at: inHours(1) }, first)).status).toBe(202);
    await approve(await first.admin("DELETE", `/blocks/${2 ** 31 + 1}`));
    expect(await tokenOf("job:b")).toBeDefined();
  });

  it("a shortening that is approved after its new end brings back no token", async () => {
    const world = await startWithTwo();
    const { block, first, inHours, clock } = world;
    const { client: other } = world.startInstance();
    const body = { method_id: world.method.id, ...(await oidc.credential(world, { subject: "job:a" })) };
    await other.login(body);
    await block({}, first);
    const held = await block({ expires_at: inHours(1 / 3600) }, first);
    clock.advance({ seconds: 3 });
    const late = (await other.login(body)).body.cv_jwt;
    clock.advance({ seconds: 1 });
    await world.approve(held);
    expect([await world.active(late), await world.active(await world.tokenOf("job:a"))]).toEqual([
      false,
      true,
    ]);
  });

  it("a blocked workload loses the admin API, and its waiting request lapses", async () => {
    const world = await startWithTwo();
    const { ci, first, block, approve } = world;
    const held = await ci.admin("POST", "/app-connections", { name: "new" });
    await block({ method_id: ci.method.id, subject: oidc.subject }, first);
    expect((await clientWith(world, ci.token).admin("GET", "/methods")).status).toBe(401);
    expect((await approve(held)).body.message).toContain("blocked");
  });
});

it("is audited, and goes into a backup before its method, also when it was lifted", async () => {
  const world = await start();
  const { block, client, read, clock, method, tokenOf, active } = world;
  const earlier = await tokenOf("job:b");
  await block({ reason: "leak" });
  const lifted = (await block({ subject: "job:b" })).body;
  clock.advance({ seconds: 1 });
  await client.admin("DELETE", `/blocks/${lifted.id}`);
  expect(
    (await read("/audit?resource=block")).items.map(
      ({ action, before, after }) => `${action} ${(after ?? before).subject}`,
    ),
  ).toEqual(["delete job:b", "create job:b", "create job:a"]);
  const { items } = await read("/backup");
  expect(items.findLastIndex(({ kind }) => kind === "block")).toBeLessThan(
    items.findIndex(({ kind }) => kind === "method"),
  );

  // A new store with the same keys.
  const stored = await Promise.all(
    ["config/block/", "config/revoked-workloads/"].map((prefix) => world.store.list(prefix, { limit: 10 })),
  );
  await world.store.commit(stored.flat().map(({ key }) => ({ key, value: null })));
  expect(await active(earlier)).toBe(true);
  for (const result of ["created", "unchanged"])
    for (const record of items.filter(({ kind }) => kind === "block"))
      expect((await client.admin("POST", "/restore", record)).body.result).toBe(result);
  expect(subjectsIn((await read(`/blocks?method_id=${method.id}`)).items)).toEqual(["job:a"]);
  expect([await active(earlier), await tokenOf("job:a"), await active(await tokenOf("job:b"))]).toEqual([
    false,
    undefined,
    true,
  ]);
});
