import { expect, it } from "vitest";
import { startKubernetes } from "../../../../cli/demo/stand-ins/kubernetes.ts";
import { signedIn } from "../../../support/console.ts";
import { signInAs } from "../../../support/identity-provider.ts";
import { forThisTest } from "../../../support/lifetime.ts";
import { clientWith, namedAdmin } from "../../../support/oauth.ts";
import { approveAs, person, startSsoWorld } from "../../../support/people.ts";
import { k8sByReview, methodFor } from "../../../support/workloads.ts";

const [OLD, NEW] = ["s".repeat(32), "n".repeat(32)];

async function start() {
  const world = await startSsoWorld();
  world.kubernetes = await forThisTest(startKubernetes());
  const method = await methodFor(world, k8sByReview);
  const credential = await k8sByReview.credential(world);
  function deployed(secret: string, previousSecret = undefined) {
    const instance = world.startInstance({ secret, previousSecret });
    const warningsAt = async (path) =>
      (await instance.client.admin("GET", path)).body.warnings.filter((text) => text.includes("SECRET"));
    return {
      ...instance,
      provider: world.provider,
      login: (to = method) => instance.client.verdict(to, credential),
      warnings: async () => [
        ...(await warningsAt(`/methods/${method.id}`)),
        ...(await warningsAt("/settings")),
      ],
    };
  }
  return { ...world, method, deployed };
}

const reseal = async (client) => (await client.admin("POST", "/secret/reseal")).body;

it("says on the method, and on the settings, what a changed secret has broken", async () => {
  const { deployed, method, provider } = await start();
  const changed = deployed(NEW);
  expect(await changed.login()).toBe("503 secret_unreadable");
  expect(await changed.warnings()).toEqual(
    ["reviewer_token", "sso.client_secret"].map((field) => expect.stringContaining(`${field} does not open`)),
  );
  expect((await (await signedIn(changed.target)).get(`/methods/${method.id}`)).text).toContain(
    "does not open",
  );
  expect((await signInAs(changed.target, provider, "ada")).reply.text).toContain("Reason secret_unreadable");
  expect(await reseal(changed.client)).toMatchObject({
    resealed: 0,
    unreadable: [{ resource: "settings" }, { id: method.id }],
  });
  expect([await deployed(OLD).login(), await deployed(OLD).warnings()]).toEqual(["200", []]);
});

it("works with both secrets, and after a reseal with the new one alone", async () => {
  const { deployed, method } = await start();
  const both = deployed(NEW, OLD);
  expect([await both.login(), await both.warnings()]).toEqual([
    "200",
    Array(2).fill(expect.stringContaining("opens only with")),
  ]);
  expect([await reseal(both.client), await reseal(both.client)]).toEqual(
    [2, 0].map((resealed) => ({ resealed, unreadable: [] })),
  );

  const after = deployed(NEW);
  expect([await after.login(), await after.warnings(), (await person(after, "ada")).kind]).toEqual([
    "200",
    [],
    "admin",
  ]);
  expect((await after.client.admin("GET", `/methods/${method.id}`)).body.version).toBe(1);
  expect((await after.client.admin("GET", "/audit?action=reseal")).body.items).toHaveLength(2);
  expect(await deployed(OLD).login()).toBe("503 secret_unreadable");
});

it("does not wait under dual control, and what does wait can still be approved and used", async () => {
  const world = await start();
  const [lead, peer] = [await namedAdmin(world), await namedAdmin(world)];
  const { type, app_connection_id, id } = world.method;
  await lead.admin("PATCH", "/settings", { dual_control: true });
  const body = { name: "second", type, app_connection_id, config: k8sByReview.config(world) };
  const held = [
    await lead.admin("PATCH", `/methods/${id}`, { tags: ["a"] }),
    await lead.admin("POST", "/batches", { changes: [{ action: "create", resource: "method", body }] }),
    await lead.admin("PATCH", "/settings", { workload_retention_days: 7 }),
  ];
  expect((await reseal(clientWith(world.deployed(NEW, OLD), lead.token))).resealed).toBe(5);

  const after = world.deployed(NEW);
  for (const request of held)
    expect((await approveAs(clientWith(after, peer.token), request)).body.status).toBe("approved");
  expect([
    await after.login(),
    await after.login(held[1].body.changes[0].after),
    await after.warnings(),
  ]).toEqual(["200", "200", []]);
});
