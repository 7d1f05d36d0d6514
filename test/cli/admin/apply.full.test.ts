import { expect, it } from "vitest";
import { adminCli } from "../../support/admin-cli.ts";
import { forThisTest } from "../../support/lifetime.ts";
import { namedAdmin } from "../../support/oauth.ts";
import { startTestService } from "../../support/service.ts";

const FILE = `app_connections:
  - name: ledger
    description: Bücher
    scopes: [read, write]
methods:
  - name: ci
    type: oidc_generic
    app_connection: ledger
    scopes: [read]
    config:
      expected_issuer: https://token.actions.githubusercontent.com
      subject: repo:acme/ledger:*
      custom_claim_rules:
        repository_owner_id: 012345
        ref: refs/heads/main
  - name: jobs
    type: gcp_iam
    app_connection: ledger
    config:
      allowed_subjects: [104729581736450918273]
  - name: pods
    type: k8s_sa
    app_connection: ledger
    config:
      issuer: https://cluster.example
      reviewer_token: {env: REVIEWER}
      allowed_namespaces: ledger
      allowed_sa_names: ["*"]
`;

async function setUp() {
  const service = await forThisTest(startTestService());
  const cli = adminCli(service);
  const apply = (content, flags = "", as = cli) => {
    as.save("config.yaml", content);
    return as(`apply -f config.yaml ${flags}`.trim(), { env: { REVIEWER: "reviewer-secret" } });
  };
  const list = async (path) => (await service.client.admin("GET", path)).body.items;
  return { service, client: service.client, cli, apply, list };
}

it("plans, applies, and then finds nothing to do, however the file was saved", async () => {
  const { apply, list, cli } = await setUp();
  expect((await apply(FILE, "--dry-run")).stdout).toContain("Plan: 4 to create");
  expect(await list("/audit")).toEqual([]);
  const applied = await apply(FILE, "--json");
  expect([applied.code, applied.stdout]).toEqual([0, expect.not.stringContaining("reviewer-secret")]);
  expect(await list("/methods")).toMatchObject([
    { config: { custom_claim_rules: { repository_owner_id: "012345" } } },
    { config: { allowed_subjects: ["104729581736450918273"] }, scopes: ["read", "write"] },
    { has_reviewer_token: true },
  ]);

  const windows = `\ufeff${FILE.replaceAll("\n", "\r\n")}`;
  const exported = [(await cli("export")).stdout, (await cli("export --json")).stdout];
  for (const content of [
    windows,
    Buffer.from(windows, "utf16le"),
    Buffer.from(windows, "utf16le").swap16(),
    ...exported,
  ]) {
    expect((await apply(content, "--prune")).stdout).toBe("No changes. 4 up to date.\n");
  }
  expect(await list("/audit")).toHaveLength(4);
});

it("resets what the file leaves out, prunes only when asked, and re-enables nothing by itself", async () => {
  const { apply, list, client } = await setUp();
  await apply(FILE);
  await client.admin("PATCH", "/methods/1", { disabled: true, tags: ["drift"] });
  const smaller = FILE.slice(0, FILE.indexOf("        ref:"));
  expect((await apply(smaller)).stdout).toContain(
    'config.custom_claim_rules.ref: "refs/heads/main" -> (not set)',
  );
  expect(await list("/methods")).toHaveLength(3);
  await apply(smaller, "--prune");
  const [method, ...others] = await list("/methods");
  expect([method.disabled, method.tags, method.config.custom_claim_rules, others]).toEqual([
    true,
    [],
    { repository_owner_id: "012345" },
    [],
  ]);
  expect((await apply("app_connections: []", "--prune")).stderr).toContain("which has methods");
});

it.each([
  [
    "a misspelt rule",
    ["subject:", "subjcet:"],
    "config.yaml:12: methods[0].config.subjcet: is not a field here. Did you mean subject?",
  ],
  [
    "a rule with no value",
    ["ref: refs/heads/main", "ref:"],
    "config.yaml:15: methods[0].config.custom_claim_rules.ref: has no value",
  ],
  [
    "a rule that admits strangers",
    ["[104729581736450918273]", "['.*']"],
    "config.yaml:20: methods[1].config.allowed_subjects: would admit strangers",
  ],
  [
    "an unknown connection",
    ["app_connection: ledger", "app_connection: leger"],
    "config.yaml:8: methods[0].app_connection: there will be no app connection of this name. Did you mean ledger?",
  ],
  [
    "a scope that the connection lacks",
    ["scopes: [read]", "scopes: [admin]"],
    "config.yaml:9: methods[0].scopes:",
  ],
  ["a name twice", ["name: jobs", "name: CI"], "config.yaml:16: methods[1].name: appears twice"],
  ["a field twice", ["    type: gcp_iam", "    name: other"], "config.yaml:17: this field appears twice"],
  ["a bare wildcard", ['["*"]', "*-api"], "config.yaml:28: a value that starts with *"],
  [
    "a misspelt list",
    ["methods:", "method:"],
    "config.yaml:5: method: is not a list that this file can have. Did you mean methods?",
  ],
])("names %s with its line, and changes nothing", async (_name, [right, wrong], message) => {
  const { apply, list } = await setUp();
  expect(await apply(FILE.replace(right, wrong))).toMatchObject({
    code: 2,
    stderr: expect.stringContaining(message),
  });
  expect(await list("/audit")).toEqual([]);
});

it("under dual control asks once for each change, and finishes after the approvals", async () => {
  const world = await setUp();
  const [author, approver] = [await namedAdmin(world), await namedAdmin(world)];
  await author.admin("PATCH", "/settings", { dual_control: true });
  const apply = () => world.apply(FILE, "", adminCli(world.service, author.token));

  for (const expected of [1, 3]) {
    await apply();
    expect((await apply()).stdout).toContain("waiting: + create");
    const pending = await world.list("/approvals?status=pending");
    expect(pending).toHaveLength(expected);
    for (const { id } of pending)
      expect((await approver.admin("POST", `/approvals/${id}/approve`)).status).toBe(200);
  }
  expect((await apply()).stdout).toContain("No changes");
});
