import { cpSync, rmSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { decodeJwt } from "jose";
import { beforeAll, expect, it } from "vitest";
import { createCa } from "../../support/certificates.ts";
import { fileWith } from "../../support/client-world.ts";
import { githubTokenService } from "../../support/platforms.ts";
import { openManual, succeeds } from "../../system/consumers/manual.ts";
import {
  BUILD_TIMEOUT_MS,
  block,
  buildProvider,
  connection,
  expression,
  openWorkspace,
  PLUGINS,
} from "./workspace.ts";

beforeAll(buildProvider, BUILD_TIMEOUT_MS);

/** A job with no admin token, and a method with these scopes that admits it. */
async function asJob(
  scopes: string[],
  program = undefined,
  audienceOf = (issuer) => `${issuer}/workload-identity`,
) {
  const world = await openWorkspace(program);
  world.env.TOKENFERRY_ADMIN_TOKEN = "";
  const { id } = await world.client.createConnection({ audience: audienceOf(world.issuer), scopes });
  const { client_id, audience } = await world.client.createMethod(
    "oidc_generic",
    { expected_issuer: world.oidc.issuer, subject: "job:ledger" },
    { app_connection_id: id, scopes },
  );
  const jwt = (aud = audience) => world.oidc.token({ audience: aud, subject: "job:ledger" });
  const logins = () => world.service.logs().filter(({ event }) => event === "login").length;
  return { ...world, client_id, audience, jwt, logins };
}

it("logs in as a job of GitHub Actions, GitLab and Terraform Cloud, or from a file", async () => {
  const job = await asJob(["tokenferry:admin"]);
  const other = await job.jwt("aws.workload.identity");
  const ways = {
    github: [{}, (await githubTokenService(job)).env],
    gitlab: [{}, { GITLAB_CI: "true", TOKENFERRY_ID_TOKEN: await job.jwt() }],
    cloud: [
      {},
      { TFC_WORKLOAD_IDENTITY_TOKEN_TOKENFERRY: await job.jwt(), TFC_WORKLOAD_IDENTITY_TOKEN: other },
    ],
    file: [{ token_file: fileWith(`${await job.jwt()}\n`) }, { GITHUB_ACTIONS: "true" }],
    variable: [{ token_variable: "SECOND" }, { SECOND: await job.jwt(), TOKENFERRY_ID_TOKEN: other }],
  };
  for (const [description, [settings, env]] of Object.entries(ways)) {
    job.write(block('provider "tokenferry"', settings), connection("ledger", { description }));
    await job.ok(["apply", "-auto-approve"], { ...env, TOKENFERRY_CLIENT_ID: job.client_id });
    const [entry] = (await job.client.admin("GET", "/audit?limit=1")).body.items;
    expect(entry).toMatchObject({
      actor: { kind: "workload", name: "1:job:ledger" },
      after: { description },
    });
  }
});

it("lets a job that may only read make a plan, and no change", async () => {
  const job = await asJob(["tokenferry:read"]);
  job.write(block('provider "tokenferry"', { client_id: job.client_id }), connection("ledger"));
  // The attribute overrides the variable.
  Object.assign(job.env, {
    TOKENFERRY_ID_TOKEN: await job.jwt(),
    TOKENFERRY_ADMIN_TOKEN: job.service.adminToken,
  });
  expect(await job.ok(["plan"])).toContain("1 to add");
  expect(await job.failedApply()).toContain("This needs a token with the scope tokenferry:admin.");
});

it("says what a job lacks, and sends no token that is for another audience", async () => {
  const job = await asJob(["tokenferry:admin"]);
  job.write(connection("ledger"));
  const foreign = await job.jwt("sts.amazonaws.com");
  const cases = [
    [{ TOKENFERRY_URL: "" }, "Set the provider's url, or TOKENFERRY_URL"],
    [{ TOKENFERRY_URL: "http://id.example.com", TOKENFERRY_ADMIN_TOKEN: "x" }, "The URL must use https"],
    [{ TOKENFERRY_CLIENT_ID: "" }, "Set TOKENFERRY_ADMIN_TOKEN, or give the provider the client_id"],
    [{ TOKENFERRY_TOKEN_FILE: fileWith(await job.jwt()) }, "This is no job of GitHub Actions"],
    [{ GITHUB_ACTIONS: "true" }, "`permissions: id-token: write`"],
    [{ GITLAB_CI: "true" }, `id_tokens: {TOKENFERRY_ID_TOKEN: {aud: ${job.audience}}}`],
    [{ TFC_RUN_ID: "run-1" }, `TFC_WORKLOAD_IDENTITY_AUDIENCE_TOKENFERRY to ${job.audience}`],
    [{ TOKENFERRY_ID_TOKEN: foreign, TOKENFERRY_AUDIENCE: job.audience }, "so it was not sent"],
  ];
  for (const [env, cure] of cases) {
    const error = await job.refused(["plan"], { TOKENFERRY_CLIENT_ID: job.client_id, ...env });
    expect(error).toContain(cure);
    expect(error).not.toContain(foreign);
  }
  expect(job.logins()).toBe(0);
});

it.each(["tofu", "terraform"])(
  "%s hands a token to another provider, and stores it nowhere",
  async (program) => {
    const job = await asJob(["read", "write"], program, () => "https://ledger.example.com");
    const token = (attributes) =>
      job.write(
        block('ephemeral "tokenferry_token" "ledger"', { client_id: job.client_id, ...attributes }),
        `resource "terraform_data" "user" {\n${block('provisioner "local-exec"', {
          command: 'printf %s "$TOKEN" > received',
          environment: { TOKEN: expression("ephemeral.tokenferry_token.ledger.access_token") },
        })}}`,
      );
    Object.assign(job.env, (await githubTokenService(job)).env);

    token({ scope: ["read"] });
    const shown = await job.apply();
    const received = job.read("received");
    expect(decodeJwt(received)).toMatchObject({
      aud: "https://ledger.example.com",
      scope: "read",
      sub: "1:job:ledger",
    });
    expect(shown + job.read("terraform.tfstate")).not.toContain(received.split(".")[1]);

    token({ scope: [] });
    expect(await job.refused(["plan"])).toContain("Scope is empty");
    token({ audience: "another" });
    expect(await job.refused(["plan"])).toMatch(/Cannot log in to Tokenferry.*\/console\//);
  },
);

it("trusts a private CA only when it is given, and waits for a URL that is not known yet", async () => {
  const ca = await createCa();
  const world = await openWorkspace("tofu", { tls: await ca.issueServerCertificate() });
  world.write(connection("ledger"));
  expect(await world.refused(["plan"])).toContain("certificate signed by unknown authority");
  expect(await world.refused(["plan"], { TOKENFERRY_CA_FILE: fileWith("") })).toContain(
    "holds no PEM certificate",
  );

  world.write(
    block('resource "terraform_data" "service"', { input: world.service.url }),
    block('provider "tokenferry"', {
      url: expression("terraform_data.service.output"),
      ca_file: fileWith(ca.pem),
    }),
    connection("ledger"),
  );
  expect(await world.ok(["apply", "-auto-approve"], { TOKENFERRY_URL: "" })).toContain("2 added");
});

/** The one block that has this text, wherever it stands on its page. */
function onlyWith(blocks: string[], text: string): string {
  const found = blocks.filter((each) => each.includes(text));
  expect(found, text).toHaveLength(1);
  return found[0];
}

it("the manual's page ends in a login, and its other examples apply", async () => {
  const manual = await openManual(["administer/terraform", "administer/terraform-reference"], "http");
  const examples = [...manual.text.matchAll(/^```hcl\n(.*?)^```/gms)].map(([, text]) => text);
  expect(examples).toHaveLength(3);
  const first = onlyWith(examples, "required_providers");
  const deploy = onlyWith(examples, 'resource "tokenferry_method" "deploy"');
  const ephemeral = onlyWith(examples, 'ephemeral "tokenferry_token"');
  const save = (name: string, text: string) => writeFileSync(join(manual.cwd, name), text);
  manual.set({ CLONE: resolve(".") });
  save("main.tf", first);
  const printed = await succeeds(manual.admin(onlyWith(manual.steps, "tofu apply")));
  const job = await manual.job("ledger-ci");
  const token = decodeJwt(await succeeds(job(onlyWith(manual.steps, "tokenferry token"))));
  expect(token).toMatchObject({
    aud: "https://ledger.example.com",
    scope: "read",
    client_id: printed.slice(-36),
  });

  save(
    "more.tf",
    `${deploy}${ephemeral}${block('variable "vault_client_id"', { default: token.client_id })}`,
  );
  save("ci-keys.json", JSON.stringify(manual.github.keys.jwks()));
  cpSync(PLUGINS, join(manual.cwd, "terraform.d/plugins"), { recursive: true });
  for (const program of ["tofu", "terraform"]) {
    for (const name of [".terraform", ".terraform.lock.hcl", "terraform.tfstate"])
      rmSync(join(manual.cwd, name), { recursive: true, force: true });
    const script = `${program} init && ${program} plan -no-color`;
    expect(await succeeds(job(script, { TOKENFERRY_ADMIN_TOKEN: manual.service.adminToken }))).toContain(
      "3 to add",
    );
  }
});
