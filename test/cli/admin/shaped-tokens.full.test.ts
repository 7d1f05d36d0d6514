import { expect, it } from "vitest";
import { adminCli } from "../../support/admin-cli.ts";
import { runCli, scratchDir, spawnServe } from "../../support/cli.ts";
import { GITHUB, playGitHub } from "../../support/github.ts";
import { forThisTest } from "../../support/lifetime.ts";
import { namedAdmin } from "../../support/oauth.ts";
import { startTestService } from "../../support/service.ts";

const FILE = `app_connections:
  - {name: ledger, scopes: [read]}
  - {name: aws, audience: sts.amazonaws.com, token_format: jwt, scopes: [deploy]}
  - {name: vault}
methods:
  - name: ci
    type: oidc_generic
    app_connection: ledger
    other_app_connections: [vault, aws]
    scopes: [read, deploy]
    config: {expected_issuer: "${GITHUB}", subject: "repo:acme/*"}
    token_subject: "github:{{claims.repository}}"
    token_claims:
      a.b: "{{claims.repository_id}}"
      nested: {kept: [1, true], gone: x}
`;

async function setUp() {
  const github = await playGitHub();
  const service = await forThisTest(startTestService({ hosts: github.hosts }));
  const cli = adminCli(service);
  return { github, service, cli, apply: (input: string, as = cli) => as("apply -f -", { input }) };
}

it("apply sets, changes and removes every new field, and an export applies unchanged here and elsewhere", async () => {
  const { cli, apply } = await setUp();
  expect(await apply(FILE)).toMatchObject({ code: 0, stderr: "" });
  expect((await apply(FILE)).stdout).toBe("No changes. 4 up to date.\n");
  expect(await cli.json("methods get ci")).toMatchObject({
    other_app_connection_ids: [2, 3],
    token_subject: "github:{{claims.repository}}",
  });

  const { stdout: exported } = await cli("export");
  expect(exported.match(/token_format.*/g)).toEqual(["token_format: jwt"]);
  expect((await apply(exported)).stdout).toContain("No changes");
  const elsewhere = await setUp();
  await elsewhere.apply(exported);
  expect((await elsewhere.cli("export")).stdout).toBe(exported);

  // One differs from the stored claims only in what a dot means, and the next only in a nested field.
  const nestedDot = FILE.replace(/a\.b: (.*)/, "a: {b: $1}");
  for (const changed of [nestedDot, nestedDot.replace(", gone: x", "")])
    expect((await apply(changed)).stdout).toContain("1 to update");
  expect((await cli.json("methods get ci")).token_claims).toEqual({
    a: { b: "{{claims.repository_id}}" },
    nested: { kept: [1, true] },
  });

  const plain = FILE.replace(/ {4}token_subject.*/s, "")
    .replace(/.*other_app.*\n.*\n/, "")
    .replace("token_format: jwt, ", "");
  expect((await apply(plain)).stdout).toContain('token_format: "jwt" -> "access_token"');
  expect((await cli("export")).stdout).not.toMatch(/token_|other_app/);
});

it("apply names each mistake with its line before it changes anything, and warns of new methods that overlap", async () => {
  const { cli, apply } = await setUp();
  const cases = [
    [
      FILE.replace("[vault, aws]", "[vault, awss]"),
      /stdin:9: .*other_app_connections\[1\]: there will be no .* Did you mean aws/,
    ],
    [
      FILE.replace("other_app_connections", "other_app_connection_ids"),
      /stdin:9: .*must be other_app_connections/,
    ],
    [
      FILE.replace("{name: vault}", "{name: vault, token_format: jwt_svid}"),
      /stdin:12: .*token_subject: must give a SPIFFE ID/,
    ],
    [
      FILE.replace('"{{claims.repository_id}}"', "{{claims.repository_id}}"),
      /stdin:14: a template that starts with \{\{ must be in quotes/,
    ],
    [FILE.replace("gone: x", "gone: "), /stdin:15: .*token_claims\.nested\.gone: has no value/],
  ];
  for (const [input, problem] of cases)
    expect(await apply(input)).toMatchObject({ code: 2, stderr: expect.stringMatching(problem) });
  expect(await cli.json("app-connections list")).toEqual([]);

  const twin = FILE.slice(FILE.indexOf("  - name: ci")).replace("name: ci", "name: twin");
  expect((await apply(FILE + twin)).stderr).toContain(
    "warning: twin: This method can give the same subject as ci,",
  );
});

it("under dual control, apply asks for a method and its other connections together", async () => {
  const { service, apply } = await setUp();
  await apply("app_connections: [{name: ledger, scopes: [read]}]");
  const world = { service, client: service.client };
  const [first, second] = [await namedAdmin(world), await namedAdmin(world)];
  await service.client.admin("PATCH", "/settings", { dual_control: true });
  const asFirst = adminCli(service, first.token);
  await apply(FILE, asFirst);
  expect((await second.admin("POST", "/approvals/1/approve")).body.summary).toBe(
    "3 changes: create app connection aws, create app connection vault, create method ci",
  );
  expect((await apply(FILE, asFirst)).stdout).toContain("No changes");
});

it("methods explain shows the claims for a resource, and why the cloud would refuse them", async () => {
  const { cli, apply, github } = await setUp();
  await apply(FILE);
  const input = await github.token((await cli.json("methods get ci")).audience, {
    repository: `acme/${"x".repeat(300)}`,
  });
  const { code, stdout, stderr } = await cli("methods explain ci -f - --resource sts.amazonaws.com", {
    input,
  });
  expect([code, stderr]).toEqual([0, expect.stringContaining("AWS takes a subject of at most 255")]);
  expect(stdout).toMatch(/The claims of its jwt:\n.*"a\.b": "22".*"aud": "sts\.amazonaws\.com"/s);
});

it("serve --algorithm makes a new key file's key, and warns when the file has another", async () => {
  const dataDir = scratchDir();
  for (const algorithm of ["RS256", "ES256"]) {
    const { url, output, child, ended } = await spawnServe(dataDir, ["--algorithm", algorithm]);
    const { keys } = await (await fetch(`${url}/.well-known/jwks.json`)).json();
    expect([keys.map(({ alg }) => alg), output.stderr.includes("keys rotate --algorithm")]).toEqual([
      ["RS256"],
      algorithm === "ES256",
    ]);
    child.kill("SIGKILL");
    await ended;
  }
  expect((await runCli(["serve", "--data-dir", dataDir, "--algorithm", "HS256"])).stderr).toContain(
    "must be ES256 or RS256",
  );
});
