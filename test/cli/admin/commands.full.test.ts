import { expect, it } from "vitest";
import { startOidcIssuer } from "../../../cli/demo/stand-ins/oidc.ts";
import { formatLogLine } from "../../../shared/util/log.ts";
import { adminCli } from "../../support/admin-cli.ts";
import { startWorld } from "../../support/provider-world.ts";
import { methodFor, oidc } from "../../support/workloads.ts";

it("manages a method by name, with tables for people and JSON for scripts", async () => {
  const world = await startWorld({ oidc: startOidcIssuer });
  const cli = adminCli(world.service);
  await cli(["app-connections", "create", "--name", "ledger", "--scopes", "read write"]);
  const input = JSON.stringify({ type: oidc.type, config: oidc.config(world) });
  expect(
    (await cli("methods create -f - --name ci --app-connection-id 1 --tags a,b", { input })).stdout,
  ).toMatch(/^scopes +read, write$/m);
  expect((await cli("methods")).stdout).toMatch(/^ID +NAME +TYPE.*\n1 +ci +oidc_generic +1 +ok +- +0 +-\n$/);

  expect(await cli("methods explain ci -f -", { input: await oidc.token(world) })).toMatchObject({
    code: 0,
    stdout: expect.stringContaining("would be allowed"),
  });
  expect((await cli("methods check ci")).code).toBe(0);
  expect((await cli("methods update ci --tags c --if-match 7")).stderr).toContain("now at version 1");
  await cli("methods disable CI");
  expect(await cli.json("methods list --tag b")).toMatchObject([{ name: "ci", disabled: true }]);
  expect(
    (await cli("audit --jsonl")).stdout
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line).action),
  ).toEqual(["update", "create", "create"]);
  expect(await cli("methods get other")).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("no method with that name"),
  });
  expect((await cli("methods", { env: { TOKENFERRY_ADMIN_TOKEN: "wrong" } })).code).toBe(3);
});

it("takes a change through dual control", async () => {
  const { service } = await startWorld();
  const cli = adminCli(service);
  const [lead, peer] = [
    await cli.json("admins create --name ops-lead --role admin"),
    await cli.json("admins create --name ops-peer --role admin"),
  ].map(({ token }) => adminCli(service, token));
  await lead("settings update --dual-control true");
  expect((await lead("app-connections create --name ledger")).stdout).toContain(
    "tokenferry approvals approve 1",
  );
  expect((await peer("approvals get 1")).stdout).toContain('name: (not set) -> "ledger"');
  expect((await peer("approvals approve 1")).stdout).toMatch(/status +approved/);
  expect(await lead.json("app-connections")).toMatchObject([{ name: "ledger" }]);
});

it("keeps a subject with HTML, a newline and terminal escapes as text, in the log and in every output", async () => {
  const world = await startWorld({ oidc: startOidcIssuer });
  const cli = adminCli(world.service);
  const subject = "<b>x</b>\nFORGED\u001b[2J\u009b31m\u202e";
  const method = await methodFor(world, oidc, {}, { description: subject });
  const token = await oidc.token(world, { subject });
  const { body, log } = await world.client.attempt(method, { oidc_token: token });
  expect(JSON.parse(formatLogLine(log)).workload.subject).toBe(subject);

  const commands = [
    `refusals ${body.request_id}`,
    `refusals ${body.request_id} --json`,
    "methods refusals 1",
    "methods get 1",
    "methods explain 1 -f -",
    "audit --jsonl",
    "export",
  ];
  const outputs = await Promise.all(
    commands.map(async (command) => (await cli(command, { input: token })).stdout),
  );
  for (const output of [formatLogLine(log), ...outputs]) {
    expect(output).toContain("<b>x</b>");
    for (const raw of ["\nFORGED", "\u001b", "\u009b", "\u202e"]) expect(output).not.toContain(raw);
  }
  expect((await cli("apply -f -", { input: outputs.at(-1) })).stdout).toContain("No changes");
});

it("does not guess between an id and a name, nor take a blank rule for none", async () => {
  const world = await startWorld({ oidc: startOidcIssuer });
  const cli = adminCli(world.service);
  await methodFor(world, oidc, {}, { scopes: ["ledger:read"] });
  await methodFor(world, oidc, {}, { name: "1" });
  expect(await cli("methods delete 1")).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("both an id and the name"),
  });
  expect((await cli.json("methods get id:1")).id).toBe(1);
  expect(
    (await cli("methods create -f -", { input: "name: x\nconfig:\n  custom_claim_rules:\n" })).stderr,
  ).toContain("config.custom_claim_rules: has no value");

  const widened = (await cli("export")).stdout.replace(
    "    scopes:\n      - ledger:read\n  - name",
    "  - name",
  );
  expect((await cli("apply -f - --dry-run", { input: widened })).stdout).toContain(
    `scopes: ["ledger:read"] -> (all of the connection's)`,
  );
});

it("carries a connection's default audience to another deployment without giving it to a second one", async () => {
  const [source, target] = [await startWorld(), await startWorld()];
  await source.client.createConnection({ audience: "https://first.example" });
  const moved = await source.client.createConnection();
  await source.client.admin("DELETE", "/app-connections/1");
  await adminCli(target.service)("apply -f -", { input: (await adminCli(source.service)("export")).stdout });
  const { id } = await target.client.createConnection();
  expect(id).toBeGreaterThan(moved.id);
  const { items } = (await target.client.admin("GET", "/app-connections")).body;
  expect(items.map(({ audience }) => audience)).toEqual([moved.audience, `urn:tokenferry:app:${id}`]);
});
