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

async function underDualControl() {
  const world = await setUp();
  const [author, approver] = [await namedAdmin(world), await namedAdmin(world)];
  await author.admin("PATCH", "/settings", { dual_control: true });
  const apply = (content, flags = "") => world.apply(content, flags, adminCli(world.service, author.token));
  return { ...world, author, apply, approve: adminCli(world.service, approver.token) };
}

it("under dual control asks once for the whole file, which is read as one plan and approved with one action", async () => {
  const { apply, approve, list } = await underDualControl();
  const { steps } = JSON.parse((await apply(FILE, "--json")).stdout);
  expect(await apply(FILE)).toMatchObject({
    code: 0,
    stdout: expect.stringContaining("approvals approve 1\n"),
  });
  expect(await list("/approvals")).toMatchObject([{ status: "pending", change_count: 4 }]);

  const { stdout } = await approve("approvals get 1");
  expect(stdout).toMatch(/1\. create app connection ledger\n.*4\. create method pods\n/s);
  expect(stdout).not.toContain("reviewer-secret");
  expect((await approve("approvals approve 1")).code).toBe(0);
  expect([...(await list("/app-connections")), ...(await list("/methods"))]).toMatchObject(
    steps.map(({ name, id, client_id }) => ({ name, id, client_id })),
  );
  expect((await apply(FILE)).stdout).toContain("No changes");

  // A disable is made at once, beside a batch that prunes.
  const smaller = FILE.split("  - name: jobs")[0].replace("    scopes: [read]\n", "$&    disabled: true\n");
  expect((await apply(smaller, "--prune")).stdout).toContain("Applied 1 of 3");
  expect(await list("/methods")).toMatchObject([{ disabled: true }, {}, {}]);
  await approve("approvals approve 2");
  expect(await list("/methods")).toHaveLength(1);
});

it("disables at once a method whose connection the same file renames", async () => {
  const { apply, approve, list, cli } = await underDualControl();
  await apply(FILE);
  await approve("approvals approve 1");
  const file = await cli.json("export");
  file.app_connections[0].name = "books";
  file.app_connections.push({ name: "more" });
  for (const method of file.methods)
    Object.assign(method, { app_connection: "books", disabled: method.name === "ci" });
  expect((await apply(JSON.stringify(file))).stdout).toContain("Applied 1 of 3");
  expect((await list("/methods")).map(({ disabled }) => disabled)).toEqual([true, false, false]);
});

it("goes on one change at a time with what it has asked for by itself, and a method then waits for its connection", async () => {
  const { apply, approve, list } = await underDualControl();
  await apply(FILE.split("methods:")[0]);
  expect((await apply(FILE)).stdout).toContain("run apply again once the others are approved");
  expect(await list("/approvals")).toHaveLength(1);
  await approve("approvals approve 1");
  await apply(FILE);
  expect((await list("/approvals"))[0].change_count).toBe(3);
});

it("asks for each change by itself when they are too many for a batch", { timeout: 180_000 }, async () => {
  const { apply, approve, list } = await underDualControl();
  const app_connections = Array.from({ length: 1001 }, (_, n) => ({ name: `c${n}` }));
  const { code, stderr, stdout } = await apply(JSON.stringify({ app_connections }));
  expect([code, stderr]).toEqual([0, expect.stringContaining("each waits for its own approval")]);
  await approve(/tokenferry (approvals approve .*)/.exec(stdout)[1]);
  expect(await list("/app-connections?cursor=1000")).toHaveLength(1);
});

it("approves several ids, goes on past one that fails, and says which", async () => {
  const { author, approve, list } = await underDualControl();
  for (const name of ["a", "b"]) await author.admin("POST", "/app-connections", { name });
  const { code, stdout } = await approve("approvals approve 1 9 2");
  expect([code, stdout]).toEqual([
    1,
    expect.stringMatching(/1 +approved.*\n9 +FAILED +There is no approval 9.*\n2 +approved/),
  ]);
  expect(await list("/app-connections")).toHaveLength(2);
});
