import { expect, it } from "vitest";
import { uniqueName } from "../../support/client.ts";
import { azure, gcp, k8sByReview, methodFor, oidc, WORKLOADS } from "../../support/workloads.ts";

export function adminMethods(world) {
  const admin = (...request) => world.client.admin(...request);
  const patch = (method, changes) => admin("PATCH", `/methods/${method.id}`, changes);

  /** Follows the cursor: a filtered page may be short, or empty, and still not the last. */
  async function idsMatching(filter, cursor = undefined) {
    const { body } = await admin(
      "GET",
      `/methods?${new URLSearchParams({ ...filter, ...(cursor && { cursor }) })}`,
    );
    const rest = body.next_cursor ? await idsMatching(filter, body.next_cursor) : [];
    return [...body.items.map(({ id }) => id), ...rest];
  }

  it("a connection's audience defaults to a URN of its id", async () => {
    const connection = await world.client.createConnection();
    expect(connection.audience).toBe(`urn:tokenferry:app:${connection.id}`);
  });

  it("a connection cannot be deleted while it has methods", async () => {
    const { id } = await world.client.createConnection();
    const method = await methodFor(world, oidc, {}, { app_connection_id: id });
    expect((await admin("DELETE", `/app-connections/${id}`)).status).toBe(409);
    await admin("DELETE", `/methods/${method.id}`);
    expect((await admin("DELETE", `/app-connections/${id}`)).status).toBe(204);
  });

  it("a race between deleting a connection and adding its method leaves no orphan", async () => {
    const { id } = await world.client.createConnection();
    const [saved, deleted] = await Promise.all([
      world.client.saveMethod(oidc.type, oidc.config(world), { app_connection_id: id }),
      admin("DELETE", `/app-connections/${id}`),
    ]);
    expect(`${saved.status} ${deleted.status}`).toMatch(/^(201 409|400 204)$/);
  });

  it("a scope taken from a connection is no longer issued", async () => {
    const { id } = await world.client.createConnection({ scopes: ["a", "b"] });
    const method = await methodFor(world, oidc, {}, { app_connection_id: id });
    await admin("PATCH", `/app-connections/${id}`, { scopes: ["a"] });
    expect((await world.client.attempt(method, await oidc.credential(world))).body.scope).toBe("a");
  });

  it("a new method shows its audience, and no use yet", async () => {
    const expected = { audience: world.issuer, warnings: [], last_used_at: null, last_error: null };
    expect(await methodFor(world, gcp)).toMatchObject(expected);
  });

  it.each(WORKLOADS)("saving $name makes no network call", async (workload) => {
    const { requests } = world[workload.provider];
    const calls = requests.length;
    await methodFor(world, workload);
    expect(requests).toHaveLength(calls);
  });

  it("methods are filtered by q, type, tag and connection", async () => {
    const [word, tag] = [uniqueName("word"), uniqueName("tag")];
    const app_connection_id = (await world.client.createConnection()).id;
    const named = await methodFor(world, oidc, {}, { app_connection_id, name: `a-${word}-z` });
    const tagged = await methodFor(world, gcp, {}, { app_connection_id, tags: ["other", tag] });
    const elsewhere = await methodFor(world, oidc, {}, { tags: [tag] });

    expect(await idsMatching({ q: word })).toEqual([named.id]);
    expect(await idsMatching({ tag })).toEqual([tagged.id, elsewhere.id]);
    expect(await idsMatching({ app_connection_id, limit: 1 })).toEqual([named.id, tagged.id]);
    expect(await idsMatching({ app_connection_id, type: "gcp_iam" })).toEqual([tagged.id]);
    expect(await idsMatching({ tag, type: "spiffe" })).toEqual([]);
  });

  it("PATCH merges into config, and null removes a field", async () => {
    const method = await methodFor(world, oidc);
    const { body } = await patch(method, { config: { allowed_subjects: null, subject: "job:*" } });
    const { allowed_subjects: _removed, ...kept } = method.config;
    expect(body.config).toEqual({ ...kept, subject: "job:*" });
  });

  it("PATCH cannot remove the last rule", async () => {
    const method = await methodFor(world, oidc);
    expect((await patch(method, { config: { allowed_subjects: null } })).status).toBe(400);
    expect((await admin("GET", `/methods/${method.id}`)).body).toEqual(method);
  });

  it("each edit holds from the next login", async () => {
    const method = await methodFor(world, oidc);
    const verdict = async () => world.client.verdict(method, await oidc.credential(world));
    expect(await verdict()).toBe("200");
    await patch(method, { disabled: true });
    expect(await verdict()).toBe("401 method_disabled");
    await patch(method, { disabled: false, config: { allowed_subjects: ["job:billing"] } });
    expect(await verdict()).toBe("401 subject_not_allowed");
    await admin("DELETE", `/methods/${method.id}`);
    expect(await verdict()).toBe("401 unknown_method");
  });

  it("reviewer_token is never shown, and outlives an unrelated edit", async () => {
    const method = await methodFor(world, k8sByReview);
    const edited = await patch(method, { config: { allowed_namespaces: ["ledger", "billing"] } });
    const read = await admin("GET", `/methods/${method.id}`);
    expect(read.body.version).toBe(2);
    expect(JSON.stringify([method, edited.body, read.body])).not.toContain(world.kubernetes.reviewerToken);
    expect(await world.client.verdict(method, await k8sByReview.credential(world))).toBe("200");
  });

  it.each([
    ["api_server_url", {}],
    ["issuer", { api_server_url: undefined }],
  ])("reviewer_token must be given again when %s would send it elsewhere", async (field, config) => {
    const method = await methodFor(world, k8sByReview, config);
    const moved = { [field]: world.oidc.url };
    expect((await patch(method, { config: moved })).body.message).toMatch(/^config\.reviewer_token: /);
    const reviewer_token = world.kubernetes.reviewerToken;
    expect((await patch(method, { config: { ...moved, reviewer_token } })).status).toBe(200);
  });

  it("an Azure method without a tenant is saved with a warning", async () => {
    const { warnings } = await methodFor(world, azure, { tenant_id: undefined });
    expect(JSON.stringify(warnings)).toContain("tenant_id");
  });
}
