import { expect, it } from "vitest";
import { listenOnLoopback } from "../../../cli/demo/stand-ins/loopback.ts";
import { startOidcIssuer } from "../../../cli/demo/stand-ins/oidc.ts";
import { adminCli } from "../../support/admin-cli.ts";
import { forThisTest } from "../../support/lifetime.ts";
import { namedAdmin } from "../../support/oauth.ts";
import { startWorld } from "../../support/provider-world.ts";
import { subjectsIn, withWorkloads } from "../../support/seen-world.ts";

async function start() {
  const world = withWorkloads(await startWorld({ oidc: startOidcIssuer }));
  const cli = adminCli(world.service);
  const fileOf = ({ subject = "job:*", scopes = "[read, write]", more = "" } = {}) => `app_connections:
  - {name: ledger, scopes: ${scopes}}
methods:
  - name: ci
    type: oidc_generic
    app_connection: ledger
    config:
      expected_issuer: ${world.oidc.issuer}
      expected_audience: ${world.issuer}
      subject: "${subject}"
${more}`;
  const apply = (content: string, flags = "") => {
    cli.save("config.yaml", content);
    return cli(`apply -f config.yaml ${flags}`.trim());
  };
  return { ...world, cli, fileOf, apply };
}

async function startInUse() {
  const world = await start();
  await world.apply(world.fileOf());
  await world.login({ id: 1 }, "job:a");
  await world.login({ id: 1 }, "job:b", {}, { scope: "write" });
  return world;
}

it("apply shows whom a new method admits, and prints each new client id", async () => {
  const { apply, fileOf, read, oidc } = await start();
  expect((await apply(fileOf(), "--dry-run")).stdout).toContain(
    `admits oidc_generic workloads of ${oidc.issuer} with:\n      Subject: job:*\n`,
  );
  const { stdout } = await apply(fileOf());
  expect(stdout).toContain(
    `method ci has the id 1 and the client id ${(await read("/methods/1")).client_id}`,
  );
  expect(stdout).toContain((await read("/app-connections/1")).client_id);
});

it("apply shows who would be lost, and --fail-on-lockout then changes nothing at all", async () => {
  const { apply, fileOf, read, client } = await startInUse();
  const narrower = fileOf({ subject: "job:a", scopes: "[read, write, more]" });
  const dry = await apply(narrower, "--dry-run");
  expect([dry.code, dry.stdout]).toEqual([
    0,
    expect.stringMatching(/1 kept, 1 lost.*LOST +job:b.*subject: expected job:a, presented job:b/s),
  ]);

  const trail = await read("/audit");
  const moved = fileOf()
    .replace("methods:", "  - {name: next, scopes: [read]}\nmethods:")
    .replace("app_connection: ledger", "app_connection: next");
  for (const [file, flags = ""] of [
    [narrower],
    [narrower, " --dry-run"],
    [fileOf({ scopes: "[read]" })],
    [moved],
    ["methods: []", " --prune"],
  ]) {
    const { code, stdout, stderr } = await apply(file, `--fail-on-lockout${flags}`);
    expect([code, stdout, stderr], file).toEqual([
      1,
      expect.stringMatching(/LOST +job:b/),
      expect.stringContaining("Nothing was changed"),
    ]);
  }
  const { steps } = JSON.parse((await apply(narrower, "--fail-on-lockout --json")).stdout);
  expect(steps[1]).toMatchObject({
    result: "planned",
    previews: [{ method: "ci", lost: [{ subject: "job:b" }] }],
  });
  expect(await read("/audit")).toEqual(trail);

  const keysMove = await apply(
    fileOf({ more: "      jwks_uri: https://keys.example.com" }),
    "--fail-on-lockout",
  );
  expect([keysMove.code, keysMove.stdout]).toEqual([0, expect.stringContaining("2 unknown")]);
  await client.admin("PATCH", "/settings", { workload_retention_days: 0 });
  expect(await apply(fileOf(), "--fail-on-lockout")).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("cannot tell"),
  });
});

it("apply asks nothing about entries that are as stored, and names the line of a mistake in a large file", async () => {
  const { apply, fileOf, service, client } = await start();
  const padding = `# ${"x".repeat(100)}\n`.repeat(2500);
  const file = fileOf({ more: `      custom_claim_rules: {id: 22, flag: true}\n${padding}` });
  await apply(file);
  const { token } = (await client.admin("POST", "/admins", { name: "viewer", role: "viewer" })).body;
  const seen = [];
  const proxy = await forThisTest(
    listenOnLoopback(() => async (request) => {
      const { pathname, search } = new URL(request.url);
      seen.push(`${request.method} ${pathname}`);
      const reply = await fetch(service.url + pathname + search, {
        headers: { authorization: `Bearer ${token}` },
      });
      return Response.json(await reply.json());
    }),
  );
  expect(await apply(file, `--url ${proxy.url}`)).toMatchObject({
    stdout: "No changes. 2 up to date.\n",
    stderr: "",
  });
  expect(seen.sort()).toEqual(["GET /workload-identity/app-connections", "GET /workload-identity/methods"]);
  expect((await apply(file.replace("subject:", "subjects:"))).stderr).toContain(
    "config.yaml:10: methods[0].config.subjects",
  );
  expect((await apply(file.replace("id: 22", "id: 022"))).stdout).toContain('"22" -> "022"');
});

it("lists workloads, tightens a method, and blocks a workload, all by name", async () => {
  const { cli, read, login, clock } = await startInUse();
  clock.advance({ seconds: 1 });
  expect((await cli("workloads")).stdout).toMatch(/^METHOD .*SUBJECT\nci .* job:a\nci .* job:b\n$/);
  expect(subjectsIn(await cli.json("workloads --method ci --q :b --seen-since 2020-01-01"))).toEqual([
    "job:b",
  ]);

  const proposed = await cli("methods tighten ci");
  expect(proposed.stdout).toMatch(
    /config.allowed_subjects: \(not set\) -> \["job:a","job:b"\].*2 kept, 0 lost.*Nothing was changed/s,
  );
  expect((await read("/methods/1")).version).toBe(1);
  expect((await cli("methods tighten ci --apply")).stdout).toContain("Saved.");
  expect((await login({ id: 1 }, "job:c")).status).toBe(401);
  expect((await cli("methods preview ci --allowed-subjects job:a --allowed-subjects job:c")).stdout).toMatch(
    /LOST +job:b.*gained +job:c/s,
  );
  expect(await cli("refusals")).toMatchObject({
    stdout: "None.\n",
    stderr: expect.stringContaining("Add --all for the others."),
  });
  expect((await cli("refusals --all")).stdout).toMatch(/METHOD.*\n.* 1 .*subject_not_allowed/);
  expect(
    (await cli.json("methods list --health failing --app-connection ledger")).map(({ name }) => name),
  ).toEqual(["ci"]);

  expect((await cli("blocks create --method ci --subject job:a --reason leak")).code).toBe(0);
  expect([(await login({ id: 1 }, "job:a")).status, (await cli("blocks")).stdout]).toEqual([
    401,
    expect.stringMatching(/job:a .*leak/),
  ]);
  const exported = (await cli("export")).stdout;
  cli.save("all.yaml", exported);
  expect([exported, (await cli("apply -f all.yaml --prune")).stdout]).toEqual([
    expect.not.stringContaining("leak"),
    "No changes. 2 up to date.\n",
  ]);
  expect((await read("/blocks")).items).toHaveLength(1);
  clock.advance({ seconds: 1 });
  await cli("blocks delete job:a");
  expect((await read("/blocks")).items).toEqual([]);

  for (const flags of ["--method ci", "--method-id ci", "--method-id 1"])
    expect((await cli.json(`revoke ${flags}`)).method_id).toBe(1);
  expect((await cli.json("audit --resource method --resource-id ci")).map(({ action }) => action)).toEqual([
    "update",
    "create",
  ]);
  expect(await cli("workloads --method nowhere")).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("no method with that name"),
  });
});

it("shows an approver who would be lost", async () => {
  const world = await startInUse();
  const [first] = [await namedAdmin(world), await namedAdmin(world)];
  await world.cli("settings update --dual-control true --workload-retention-days 7");
  await first.admin("PATCH", "/methods/1", { config: { subject: "job:a" } });
  expect((await world.cli("approvals get 1")).stdout).toMatch(/LOST +job:b/);
  expect((await world.read("/settings")).workload_retention_days).toBe(7);
});

it("creates a method of each type from flags alone", async () => {
  const { cli, client, oidc } = await start();
  for (const name of ["ledger", "aws", "7"]) await client.createConnection({ name });
  cli.save("keys.json", `\ufeff${JSON.stringify(oidc.keys.jwks())}\r\n`);
  cli.save("reviewer", "reviewer-secret\n");
  const guid = "7d4e1f08-92ab-4c63-8e15-b0a6c3d9f247";
  const CASES = {
    oidc_generic: [
      `--expected-issuer https://ci.example --jwks-file keys.json --claim ref=a=b --claim ref=c --claim "a=b".c=d --allowed-subjects a{1,2} --single-use true`,
      {
        jwks: oidc.keys.jwks(),
        custom_claim_rules: { ref: ["a=b", "c"], '"a=b".c': "d" },
        allowed_subjects: ["a{1,2}"],
        single_use: true,
      },
    ],
    k8s_sa: [
      "--issuer https://cluster.example --allowed-namespaces a,b --allowed-sa-names * --reviewer-token-file reviewer",
      { allowed_namespaces: ["a", "b"], allowed_sa_names: ["*"] },
    ],
    aws_iam: [
      "--allowed-arns arn:aws:iam::111122223333:role/etl",
      { allowed_arns: ["arn:aws:iam::111122223333:role/etl"] },
    ],
    gcp_iam: [
      "--allowed-emails a@demo.iam.gserviceaccount.com",
      { allowed_emails: ["a@demo.iam.gserviceaccount.com"] },
    ],
    azure_msi: [`--tenant-id ${guid} --allowed-object-ids ${guid}`, { tenant_id: guid }],
    spiffe: [
      "--trust-domain example.com --bundle-endpoint-url https://spire.example --allowed-spiffe-ids spiffe://example\\.com/a",
      { trust_domain: "example.com" },
    ],
  };
  for (const [type, [flags, config]] of Object.entries(CASES)) {
    const method = await cli.json(
      `methods create --name ${type} --type ${type} --app-connection ledger --other-app-connection-ids aws,3 ${flags}`,
    );
    expect(method).toMatchObject({ type, config, app_connection_id: 1, other_app_connection_ids: [2, 3] });
    expect(method.has_reviewer_token).toBe(type === "k8s_sa" || undefined);
  }
  expect(
    (await cli.json("methods update oidc_generic --claim team=red --app-connection-id aws")).config
      .custom_claim_rules,
  ).toMatchObject({ team: "red", ref: ["a=b", "c"] });
  for (const [flags, says] of [
    ["--claim ref", "PATH=VALUE"],
    ["--subject a --subject b", "given twice"],
    ["--allowed-arns a", "config.allowed_arns: is not a field"],
  ])
    expect((await cli(`methods update oidc_generic ${flags}`)).stderr).toContain(says);
});
