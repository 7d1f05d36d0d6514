import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { adminCli } from "../../support/admin-cli.ts";
import { scratchDir, spawnServe } from "../../support/cli.ts";
import { createClient } from "../../support/client.ts";
import { forThisTest } from "../../support/lifetime.ts";
import { namedAdmin } from "../../support/oauth.ts";
import { startTestService } from "../../support/service.ts";

/** Runs `use` against `tokenferry serve` with these settings, and stops it. */
async function whileServing(dataDir: string, env, use) {
  const { url, child, ended, output } = await spawnServe(dataDir, [], { env });
  const adminToken = env.TOKENFERRY_ADMIN_TOKEN ?? readFileSync(join(dataDir, "admin-token"), "utf8").trim();
  const target = { url, issuer: url, adminToken };
  const result = await use({ target, output, client: createClient(target), cli: adminCli(target) });
  child.kill("SIGTERM");
  await ended;
  return result;
}

it("sets single sign-on up from flags or a file, edits it and switches it off", async () => {
  const cli = adminCli(await forThisTest(startTestService()));
  cli.save("secret", "the-client-secret\r\n");
  cli.save("sso.yaml", "sso:\n  viewer_groups: ['cn=audit,dc=example']\n  groups_claim: roles\n");
  const flags = "--sso-issuer https://idp.example --sso-client-id 0123 --sso-client-secret-file secret";
  const first = await cli([
    ...`settings update ${flags} --sso-admin-groups`.split(" "),
    "Platform Team, ops",
  ]);
  expect(first.stdout).toMatch(/sso.redirect_uri +http.*\/console\/sso\/callback/);
  expect((await cli.json("settings update -f sso.yaml --sso-scopes openid,groups")).sso).toMatchObject({
    client_id: "0123",
    has_client_secret: true,
    admin_groups: ["Platform Team", "ops"],
    viewer_groups: ["cn=audit,dc=example"],
    groups_claim: "roles",
    scopes: ["openid", "groups"],
  });
  expect((await cli.json("settings update --sso-viewer-groups=")).sso.viewer_groups).toEqual([]);
  expect([
    (await cli("settings update --sso on")).code,
    (await cli.json("settings update --sso off")).sso,
  ]).toEqual([2, null]);
});

it("suspends a leaver, and recovers from the lockout with a new bootstrap token", async () => {
  const dataDir = scratchDir();
  const lead = await whileServing(dataDir, {}, async (world) => {
    const [lead] = [await namedAdmin(world), await namedAdmin(world, "admin", { name: "leaver" })];
    const cli = adminCli(world.target, lead.token);
    expect((await cli("settings update --dual-control true")).stderr).toContain("only two admins");
    expect((await cli("admins suspend leaver --reason left")).stderr).toContain("TOKENFERRY_RECOVERY");
    expect((await cli("admins")).stdout).toMatch(/leaver +admin +suspended/);
    expect((await cli("admins suspensions")).stdout).toMatch(/leaver .* left/);
    expect((await cli("admins unsuspend leaver")).stdout).toContain("Not applied yet");
    return lead;
  });
  const env = { TOKENFERRY_ADMIN_TOKEN: "r".repeat(32), TOKENFERRY_RECOVERY: "true" };
  await whileServing(dataDir, env, async ({ cli, output, target }) => {
    expect(output.stderr).toContain("warning: TOKENFERRY_RECOVERY is on");
    expect((await cli("admins create --name newcomer --role admin")).stdout).toContain("tfa_");
    expect(await cli("app-connections create --name a")).toMatchObject({
      code: 3,
      stderr: expect.stringContaining("nothing else"),
    });
    expect((await adminCli(target, lead.token)("audit")).stdout).toMatch(
      /bootstrap \(recovery\) +start +recovery/,
    );
  });
});

it("rotates the secret that serve made for itself", async () => {
  const dataDir = scratchDir();
  const config = {
    issuer: "https://cluster.example",
    reviewer_token: "reviewer",
    allowed_namespaces: "a",
    allowed_sa_names: "a",
  };
  await whileServing(dataDir, {}, ({ client }) => client.createMethod("k8s_sa", config, { name: "pods" }));
  const TOKENFERRY_SECRET = "n".repeat(32);
  const warningsOf = async (cli) => (await cli("methods get pods")).stderr;

  await whileServing(dataDir, { TOKENFERRY_SECRET }, async ({ cli }) => {
    expect(await warningsOf(cli)).toContain("reviewer_token does not open");
    expect((await cli("methods")).stdout).toMatch(/WARNINGS\n.* 1\n/);
    expect(await cli("secret reseal")).toMatchObject({
      code: 1,
      stdout: expect.stringContaining("neither secret: method 1 (pods)"),
    });
  });
  const TOKENFERRY_PREVIOUS_SECRET = readFileSync(join(dataDir, "secret"), "utf8");
  await whileServing(dataDir, { TOKENFERRY_SECRET, TOKENFERRY_PREVIOUS_SECRET }, async ({ cli }) => {
    expect((await cli("secret")).code).toBe(2);
    expect(await cli("secret reseal")).toMatchObject({
      code: 0,
      stdout: expect.stringContaining("Resealed 1 record."),
    });
  });
  expect(await whileServing(dataDir, { TOKENFERRY_SECRET }, ({ cli }) => warningsOf(cli))).toBe("");
});
