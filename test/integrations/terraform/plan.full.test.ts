import { generateKeyPairSync } from "node:crypto";
import { SignJWT } from "jose";
import { beforeAll, describe, expect, it, vi } from "vitest";
import { scratchDir } from "../../support/cli.ts";
import { kubernetesKid, pemOf } from "../../support/cluster-keys.ts";
import { forThisTest } from "../../support/lifetime.ts";
import { startTestService } from "../../support/service.ts";
import { oidc } from "../../support/workloads.ts";
import {
  BUILD_TIMEOUT_MS,
  block,
  buildProvider,
  ci,
  clusterIssuer,
  connection,
  expression,
  method,
  openWorkspace,
} from "./workspace.ts";

beforeAll(buildProvider, BUILD_TIMEOUT_MS);

const STRICT = block('provider "tokenferry"', { fail_on_lockout: true });

async function logIn(world, name: string, credential) {
  const { id } = world.state()[name];
  expect(await world.client.verdict({ id }, credential)).toBe("200");
}

/** The method ci, by which job:ledger and job:nightly have logged in. */
async function withWorkloads(program = undefined) {
  const world = await openWorkspace(program);
  world.write(connection("ledger"), ci(world));
  await world.apply();
  for (const subject of ["job:ledger", "job:nightly"])
    await logIn(world, "ci", await oidc.credential(world, { subject }));
  await vi.waitFor(async () => expect((await world.stored()).ci.workload_count).toBe(2), 10_000);
  return world;
}

describe("validation", () => {
  it("stops a plan with each of the service's errors, though the connection is not there yet", async () => {
    const world = await openWorkspace();
    world.write(
      connection("ledger"),
      connection("format", { token_format: "jws" }),
      ci(world, {}, { token_ttl_seconds: 5 }, "short"),
      ci(world, { allowed_subjects: [] }, {}, "empty"),
      ci(world, { jwks: "{" }, {}, "keys"),
      ci(world, { custom_claim_rules: "{} {}" }, {}, "rules"),
      clusterIssuer("no key"),
    );
    const errors = await world.refused(["plan"]);
    for (const text of [
      'Cannot plan method "short"',
      "token_ttl_seconds = 5 token_ttl_seconds: must be a whole number from 60 to 43200.",
      "oidc_generic.allowed_subjects: must not be empty",
      "oidc_generic.jwks: must be a JSON object",
      "oidc_generic.custom_claim_rules: must be an object",
      "token_format: must be one of",
      'Cannot plan cluster issuer "cluster"',
    ])
      expect(errors).toContain(text);
    expect(await world.stored("app-connections")).toEqual({});
  });

  it("refuses two types, no type and a null rule, with no service", async () => {
    const world = await openWorkspace();
    world.write(
      connection("ledger"),
      ci(world, {}, { aws_iam: { allowed_arns: ["x"] } }, "two"),
      method("none", {}),
      ci(world, { custom_claim_rules: { repository: null } }),
    );
    const errors = await world.refused(["validate"], { TOKENFERRY_URL: "" });
    expect(errors.match(/Set exactly one of k8s_sa, aws_iam/g)).toHaveLength(2);
    expect(errors).toContain("A null within oidc_generic.custom_claim_rules");
  });

  it("shows every warning of every record, and not only the first", async () => {
    const world = await openWorkspace();
    const wide = { allowed_subjects: [".*"] };
    world.write(connection("ledger"), ci(world, wide, {}, "one"), ci(world, wide, {}, "other"));
    const plan = await world.ok(["plan"]);
    await world.apply();
    const stored = await world.stored();
    for (const name of ["one", "other"]) expect(plan).toContain(`Tokenferry warns about method "${name}"`);
    expect(plan).toContain(stored.one.warnings[0]);

    await world.change(`/methods/${stored.one.id}`, { disabled: true });
    world.write(connection("ledger"), ci(world, wide, { name: "other" }, "one"));
    const several = await world.ok(["plan", "-target=tokenferry_method.one"]);
    for (const text of ["It is disabled", "has this name now", stored.one.warnings[0]])
      expect(several).toContain(text);
  });

  it("judges a method's scopes by its connection as the plan leaves that", async () => {
    const world = await openWorkspace();
    world.write(connection("ledger"), ci(world, {}, { scopes: ["read", "admin"] }));
    expect(await world.ok(["plan"])).toContain("No connection that this plan creates has admin");
    world.write(connection("ledger"), ci(world, {}, { scopes: ["read"] }));
    expect(await world.apply()).not.toContain("Warning");
    world.write(
      connection("ledger"),
      ci(world, {}, { scopes: ["read", "admin"] }),
      ci(world, {}, { app_connection_id: 99 }, "orphan"),
    );
    const errors = await world.refused(["plan"]);
    expect(errors).toContain("scopes: none of its app connections has admin.");
    expect(errors).toContain("There is no app connection 99.");

    world.write(connection("ledger", { scopes: ["admin"] }), ci(world, {}, { scopes: ["admin"] }));
    expect(await world.apply()).toContain("2 changed");
    world.write(connection("ledger"), ci(world, {}, { scopes: ["admin"] }));
    await world.apply();
    expect(await world.emptyPlan()).toContain("The scope admin is not granted");
  });

  it("judges what is known only at apply then, before it changes anything", async () => {
    const world = await withWorkloads();
    const late = (value, subjects = expression("terraform_data.late.output")) =>
      world.write(
        STRICT,
        block('resource "terraform_data" "late"', { input: value }),
        connection("ledger"),
        ci(world, { allowed_subjects: subjects }),
      );
    late(["job:ledger"]);
    expect(await world.ok(["plan"])).toContain("can be told only at apply");
    expect(await world.failedApply()).toContain("locks out 1 of the workloads");
    late([]);
    expect(await world.failedApply()).toContain("allowed_subjects: must not be empty");
    expect((await world.stored()).ci.version).toBe(1);

    // It turns out to be what is stored, in another spelling.
    late(["job:.* "]);
    await world.apply();
    expect((await world.stored()).ci.version).toBe(1);
    await world.emptyPlan();
  });
});

describe("lockouts", () => {
  it.each(["tofu", "terraform"])(
    "%s names whom a change, a deletion or a replacement locks out",
    async (program) => {
      const world = await withWorkloads(program);
      world.write(connection("ledger"), ci(world, { allowed_subjects: ["job:ledger"] }));
      const narrower = await world.ok(["plan"]);
      expect(narrower).toContain(
        'The change to method "ci" locks out 1 of the workloads that have logged in',
      );
      expect(narrower).toMatch(
        /Locked out: job:nightly, last seen \S+ allowed_subjects: expected .*job:ledger.*, presented job:nightly/,
      );

      world.write(connection("ledger", { disabled: true }), ci(world));
      expect(await world.ok(["plan"])).toMatch(
        /app connection "ledger" locks out 2 .* job:ledger of method 1,/,
      );
      world.write(connection("ledger"));
      expect(await world.ok(["plan"])).toContain('method "ci" locks out 2');

      world.write(STRICT, connection("ledger"), ci(world, {}, { token_subject: "ci:{{claims.sub}}" }));
      expect(await world.ok(["plan"])).toContain("Given another sub: job:");
      expect(await world.failedApply("-replace=tokenferry_method.ci")).toContain("locks out 2");
      expect((await world.stored()).ci.id).toBe(1);
    },
  );

  it("fails with fail_on_lockout when the inventory is off, and only for a change", async () => {
    const world = await withWorkloads();
    await world.change("/settings", { workload_retention_days: 0 });
    world.write(STRICT, connection("ledger"), ci(world));
    await world.emptyPlan();
    world.write(STRICT, connection("ledger"), ci(world, { allowed_subjects: ["job:ledger"] }));
    expect(await world.refused(["plan"])).toContain("the inventory is off");
  });

  it("keeps a workload's own text from acting on the terminal", async () => {
    const world = await withWorkloads();
    await logIn(
      world,
      "ci",
      await oidc.credential(world, { subject: "job:odd", claims: { ref: "a\u001b[2J\nError: b" } }),
    );
    world.write(connection("ledger"), ci(world, { custom_claim_rules: { ref: "main" } }));
    const { stdout } = await world.run(["plan"]);
    expect(stdout).toContain("job:odd");
    expect(stdout).not.toContain("\u001b");
    expect(stdout).not.toContain("\nError");
  });

  it("names the methods that depend on a cluster issuer's key, and whom its deletion locks out", async () => {
    const world = await openWorkspace();
    const [old, next] = [1, 2].map(() => generateKeyPairSync("ec", { namedCurve: "P-256" }));
    const configure = (...keys) =>
      world.write(
        connection("ledger"),
        clusterIssuer(keys.map(({ publicKey }) => pemOf(publicKey))),
        method("pods", {
          k8s_sa: {
            issuer: expression("tokenferry_cluster_issuer.cluster.issuer"),
            allowed_namespaces: ["ledger"],
            allowed_sa_names: ["api"],
          },
        }),
      );
    configure(old);
    await world.apply();
    configure(old, next);
    expect(await world.apply()).not.toContain("Warning");
    configure(next);
    expect(await world.apply()).toContain(
      `removes the keys with the kid ${kubernetesKid(old.publicKey)}. Tokens that they have signed no longer log in by the methods pods.`,
    );

    const { cluster, pods } = world.state();
    const sub = "system:serviceaccount:ledger:api";
    const k8s_token = await new SignJWT({ iss: cluster.issuer, sub, aud: pods.audience })
      .setProtectedHeader({ alg: "ES256", kid: kubernetesKid(next.publicKey) })
      .setIssuedAt()
      .setExpirationTime("10m")
      .sign(next.privateKey);
    await logIn(world, "pods", { k8s_token });
    expect(await world.ok(["plan", "-destroy"])).toMatch(
      new RegExp(`cluster issuer "cluster" locks out 1 .* ${sub} of method 1,`),
    );
  });
});

it("leaves a method alone, and can disable it, when the service would no longer take its config", async () => {
  const dataDir = scratchDir();
  const world = await openWorkspace("tofu", { dataDir });
  const untidy = { allowed_subjects: ["job:.* "] };
  world.write(connection("ledger"), ci(world, untidy));
  await world.apply();
  await world.service.stop();
  const strict = await forThisTest(startTestService({ dataDir, issuer: world.issuer, allowLoopback: false }));
  world.env.TOKENFERRY_URL = strict.url;
  expect((await strict.client.saveMethod("oidc_generic", oidc.config(world))).status).toBe(400);

  await world.emptyPlan();
  world.write(connection("ledger"), ci(world, untidy, { disabled: true }));
  expect(await world.apply()).toContain("1 changed");
});

it("warns of drift that Terraform's own normalising of text hides", async () => {
  const world = await openWorkspace();
  world.write(connection("ledger"), ci(world, { custom_claim_rules: { env: { not: "Kiosk" } } }));
  await world.apply();
  await world.change("/methods/1", { config: { custom_claim_rules: { env: { not: "\u212aiosk" } } } });
  expect(await world.ok(["plan"])).toContain("not in Unicode's form NFC");
});

it("says how to remove a connection whose methods move", async () => {
  const world = await openWorkspace();
  const old = { app_connection_id: expression("tokenferry_app_connection.old.id") };
  world.write(connection("ledger"), connection("old"), ci(world, {}, old));
  await world.apply();
  world.write(connection("ledger"), ci(world));
  expect(await world.failedApply()).toContain(
    "move them in one apply, and remove the connection in the next",
  );
});

it("forgets no record at a wrong URL, and takes no other deployment's for its own", async () => {
  const world = await openWorkspace();
  world.write(connection("ledger"));
  await world.apply();
  const other = await forThisTest(startTestService());
  await other.client.createConnection({ name: "payroll" });
  const refresh = (env) => world.refused(["apply", "-auto-approve", "-refresh-only"], env);

  expect(await refresh({ TOKENFERRY_URL: `${world.service.url}/v1` })).toContain("no admin API at this URL");
  expect(await refresh({ TOKENFERRY_URL: world.oidc.url })).toContain(
    "answered 404, and not as Tokenferry does",
  );
  expect(await refresh({ TOKENFERRY_URL: other.url, TOKENFERRY_ADMIN_TOKEN: other.adminToken })).toContain(
    "1 is another record here, with another client_id",
  );
  expect(world.state().ledger.id).toBe(1);
});
