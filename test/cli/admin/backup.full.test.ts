import { readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { startStandIns } from "../../../cli/demo/stand-ins/all.ts";
import { listenOnLoopback } from "../../../cli/demo/stand-ins/loopback.ts";
import { adminCli } from "../../support/admin-cli.ts";
import { comparable, populate } from "../../support/backups.ts";
import { forThisTest } from "../../support/lifetime.ts";
import { clientWith, namedAdmin } from "../../support/oauth.ts";
import { startTestService } from "../../support/service.ts";
import { oidc } from "../../support/workloads.ts";

const SECRET = "the-source-deployment's-own-secret";

async function setUp(targetEnv = { TOKENFERRY_SECRET: SECRET }) {
  const service = await forThisTest(startTestService({ env: { TOKENFERRY_SECRET: SECRET } }));
  const world = {
    ...(await forThisTest(startStandIns())),
    service,
    client: service.client,
    issuer: service.issuer,
  };
  const content = await populate(world);
  const target = await forThisTest(startTestService({ env: targetEnv, issuer: service.issuer }));
  const from = adminCli(service);
  const to = adminCli(target);
  const take = async () => {
    const { stdout } = await from("backup");
    to.save("backup.json", stdout);
    return stdout;
  };
  return { world, ...content, target, from, to, take };
}

it("moves everything with its ids, so that workloads and admins go on as before", async () => {
  const { world, methods, deleted, admin, target, from, to, take } = await setUp();
  await namedAdmin(world);
  await world.client.admin("PATCH", "/settings", { dual_control: true });
  const backup = await take();
  expect(backup).not.toMatch(/eyJ|tfa_/);
  expect(await to("restore backup.json")).toMatchObject({
    code: 0,
    stdout: expect.stringContaining("The restore is complete"),
  });
  expect(comparable((await to("backup")).stdout)).toEqual(comparable(backup));

  for (const { workload, client_id } of methods) {
    expect(
      (await target.client.login({ client_id, ...(await workload.credential(world)) })).status,
      workload.name,
    ).toBe(200);
  }
  const again = {
    id: deleted.id,
    name: "again",
    type: oidc.type,
    app_connection_id: 42,
    config: oidc.config(world),
  };
  expect((await clientWith({ target }, admin.token).admin("POST", "/methods", again)).body.message).toContain(
    "never reused",
  );

  await from("backup --out copy.json");
  expect(statSync(join(from.cwd, "copy.json")).mode & 0o777).toBe(0o600);
  expect(comparable(readFileSync(join(from.cwd, "copy.json"), "utf8"))).toEqual(comparable(backup));
});

it("says what it did when it is cut off, and finishes on the next run", async () => {
  const { target, to, take } = await setUp();
  const backup = await take();
  const proxy = await forThisTest(
    listenOnLoopback(
      () => (request) => fetch(new Request(target.url + new URL(request.url).pathname, request)),
    ),
  );
  proxy.misbehave(() => (proxy.requests.length > 4 ? "drop" : undefined));
  const cut = await to(`restore backup.json --url ${proxy.url}`);
  expect([cut.code, cut.stdout]).toEqual([
    4,
    expect.stringMatching(/NOT complete, and can be run again: 4 created, 1 failed, \d+ not tried/),
  ]);
  expect((await to("restore backup.json")).stdout).toMatch(/is complete: 4 unchanged, \d+ created/);
  expect(comparable((await to("backup")).stdout)).toEqual(comparable(backup));
});

it("needs the old secret for a reviewer token, and encrypts it anew", async () => {
  const { world, methods, target, to, take } = await setUp({});
  await take();
  expect(await to("restore backup.json")).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/failed +method 1 .*--source-secret-file/),
  });
  to.save("secret", `${SECRET}\r\n`);
  expect((await to("restore backup.json --source-secret-file secret")).stdout).toMatch(
    /is complete: .*1 created/,
  );
  expect((await to("restore backup.json --source-secret-file secret")).stdout).toMatch(
    /is complete: \d+ unchanged\./,
  );
  expect(await target.client.verdict(methods[0], await methods[0].workload.credential(world))).toBe("200");
});

it("brings back a deleted record, replaces an edited one only when told to, and never another's", async () => {
  const { world, target, from, to, take } = await setUp();
  from.save("backup.json", await take());
  await world.client.admin("DELETE", "/methods/2");
  await world.client.admin("PATCH", "/methods/3", { description: "edited" });
  expect((await from("restore backup.json")).stdout).toMatch(
    /created +method 2.*\nfailed +method 3 .*--overwrite/,
  );
  expect((await from("restore backup.json --overwrite")).code).toBe(0);
  expect((await world.client.admin("GET", "/methods/3")).body).toMatchObject({ description: "", version: 3 });

  await target.client.createConnection({ id: 42 });
  const clash = await to("restore backup.json --overwrite");
  expect(clash.stdout).toContain("belongs to another app connection");
  // Its methods must not end up on the stranger that has its id.
  expect((await target.client.admin("GET", "/methods")).body.items).toEqual([]);
});

it("checks a backup's records as it checks any that are saved", async () => {
  const { to, take } = await setUp();
  const backup = await take();
  to.save("edited.json", backup.replace('"allowed_arns"', '"allowed_arn"'));
  expect((await to("restore edited.json")).stdout).toContain("Did you mean allowed_arns?");
  to.save("newer.json", backup.replace('"version": 1', '"version": 2'));
  expect((await to("restore newer.json")).stderr).toContain("newer version");
  to.save("cut.json", backup.slice(0, 900));
  expect((await to("restore cut.json")).stderr).toContain("Nothing was restored");
});
