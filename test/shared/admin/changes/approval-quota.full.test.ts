import { expect, it } from "vitest";
import { startOidcIssuer } from "../../../../cli/demo/stand-ins/oidc.ts";
import { startDeployment } from "../../../support/in-process.ts";
import { forThisTest } from "../../../support/lifetime.ts";
import { clientWith, namedAdmin, privilegedWorkload } from "../../../support/oauth.ts";
import { oidc } from "../../../support/workloads.ts";

async function setUp() {
  const { clock, startInstance } = await startDeployment();
  const world = { ...startInstance(), clock, oidc: await forThisTest(startOidcIssuer({ now: clock.now })) };
  const { method } = await privilegedWorkload(world, ["tokenferry:approvals"]);
  await world.client.admin("PATCH", `/methods/${method.id}`, { config: { allowed_subjects: ["job:.+"] } });
  async function workload(subject: string) {
    const { body } = await world.client.login({
      method_id: method.id,
      ...(await oidc.credential(world, { subject })),
    });
    const { admin } = clientWith(world, body.cv_jwt);
    return { admin, ask: () => admin("POST", "/approvals", { action: "wipe", payload: 1 }) };
  }
  return { ...world, workload, decider: await namedAdmin(world) };
}

async function askTimes({ ask }, count: number) {
  for (let asked = 0; asked < count; asked++) expect((await ask()).status).toBe(202);
}

it("stops a workload at 100 pending actions, until one is decided, withdrawn or expired", async () => {
  const { workload, decider, clock } = await setUp();
  const busy = await workload("job:busy");
  await askTimes(busy, 100);
  const refused = await busy.ask();
  expect([refused.status, refused.headers.get("retry-after")]).toEqual([429, "86400"]);
  await askTimes(await workload("job:other"), 1);

  await decider.admin("POST", "/approvals/1/reject");
  await busy.admin("POST", "/approvals/2/reject");
  await askTimes(busy, 2);
  expect((await busy.ask()).status).toBe(429);
  clock.advance({ hours: 24 });
  await askTimes(await workload("job:busy"), 1);
});

it("stops a method's workloads at 1,000 requests that no admin has decided, withdrawn ones too", async () => {
  const { workload, decider } = await setUp();
  for (let each = 0; each < 10; each++) await askTimes(await workload(`job:${each}`), 100);
  const [first, fresh] = [await workload("job:0"), await workload("job:fresh")];
  await first.admin("POST", "/approvals/1/reject");
  expect((await fresh.ask()).body.message).toContain("1000 requests in 24 hours");
  await decider.admin("POST", "/approvals/2/reject");
  await askTimes(fresh, 1);
  expect((await decider.admin("POST", "/approvals", { action: "wipe", payload: 1 })).status).toBe(202);
});

it("stops a workload that asks and withdraws, and leaves the others their places", async () => {
  const { workload } = await setUp();
  const busy = await workload("job:busy");
  for (let round = 0; round < 200; round++)
    await busy.admin("POST", `/approvals/${(await busy.ask()).body.id}/reject`);
  expect((await busy.ask()).body.message).toContain("This workload has made 200 requests");
  await askTimes(await workload("job:other"), 1);
});
