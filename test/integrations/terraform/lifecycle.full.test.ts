import { generateKeyPairSync } from "node:crypto";
import { rmSync } from "node:fs";
import { join } from "node:path";
import { decodeJwt } from "jose";
import { beforeAll, describe, expect, it } from "vitest";
import { createCa } from "../../support/certificates.ts";
import { kubernetesKid, pemOf } from "../../support/cluster-keys.ts";
import { aws, azure, gcp, k8sByReview, oidc, spiffe } from "../../support/workloads.ts";
import {
  BUILD_TIMEOUT_MS,
  block,
  buildProvider,
  clusterIssuer,
  connection,
  expression,
  method,
  openWorkspace,
} from "./workspace.ts";

beforeAll(buildProvider, BUILD_TIMEOUT_MS);

const SIX = [k8sByReview, aws, gcp, azure, oidc, spiffe];
const newKey = () => generateKeyPairSync("ec", { namedCurve: "P-256" }).publicKey;
const ofType = (world, workload, attributes = {}, config = {}) =>
  method(workload.type, { [workload.type]: { ...workload.config(world), ...config }, ...attributes });

describe.each(["tofu", "terraform"] as const)("%s", (program) => {
  it("creates, updates, mends, imports and destroys a method of each type", async () => {
    const world = await openWorkspace(program);
    const configure = (changes = {}) =>
      world.write(connection("ledger"), ...SIX.map((each) => ofType(world, each, changes[each.type])));

    configure();
    expect(await world.apply()).toContain("7 added");
    const created = await world.stored();
    for (const workload of SIX) {
      const { id, client_id, audience } = created[workload.type];
      expect(world.state()[workload.type]).toMatchObject({ id, client_id, audience, type: workload.type });
      expect(await world.client.verdict({ id }, await workload.credential(world))).toBe("200");
    }
    await world.emptyPlan();

    configure({
      oidc_generic: { name: "renamed", scopes: ["read"], token_claims: { team: "ledger", tier: 1 } },
    });
    expect(await world.apply()).toContain("0 added, 1 changed, 0 destroyed");
    await world.service.restart();
    world.env.TOKENFERRY_URL = world.service.url;
    const login = await world.client.login({
      method_id: created.oidc_generic.id,
      ...(await oidc.credential(world)),
    });
    expect(decodeJwt(login.body.cv_jwt)).toMatchObject({ scope: "read", team: "ledger", tier: 1 });

    // What the configuration leaves out goes back to its default.
    configure();
    await world.change(`/methods/${created.aws_iam.id}`, {
      config: { allowed_arns: ["arn:aws:iam::111122223333:role/other"] },
    });
    await world.change(`/methods/${created.gcp_iam.id}`, { tags: ["extra"], config: { single_use: true } });
    await world.change("/app-connections/1", { audience: "https://elsewhere.example.com" });
    await world.client.admin("DELETE", `/methods/${created.spiffe.id}`);
    const drift = await world.apply();
    expect(drift).toContain('"arn:aws:iam::111122223333:role/other"');
    expect(drift).toContain("- single_use = true -> null");
    expect(drift).toContain("1 added, 4 changed, 0 destroyed");
    const mended = await world.stored();
    for (const { type } of SIX) {
      const { config, tags, token_claims, inherits_scopes } = created[type];
      expect(mended[type]).toMatchObject({ tags, token_claims, inherits_scopes });
      expect(mended[type].config).toEqual(config);
    }
    expect((await world.stored("app-connections")).ledger.audience).toBe("urn:tokenferry:app:1");

    const before = world.state();
    rmSync(join(world.cwd, "terraform.tfstate"));
    world.write(
      connection("ledger"),
      ...SIX.map((each) => ofType(world, each)),
      block("import", { to: expression("tokenferry_app_connection.ledger"), id: "LEDGER" }),
      ...SIX.map(({ type }, index) =>
        block("import", {
          to: expression(`tokenferry_method.${type}`),
          id: index % 2 ? type : String(mended[type].id),
        }),
      ),
    );
    expect(await world.apply()).toContain("7 imported, 0 added, 0 changed, 0 destroyed");
    expect(world.state()).toEqual(before);

    expect(await world.apply("-destroy")).toContain("7 destroyed");
    expect([await world.stored(), await world.stored("app-connections")]).toEqual([{}, {}]);
  });

  it("takes no other spelling for a change, before or after an import", async () => {
    const world = await openWorkspace(program);
    const [key, ca] = [newKey(), await createCa()];
    const records = (ttl = 3600) => [
      connection("ledger", { name: " ledger ", scopes: ["read", "write", "read"] }),
      clusterIssuer(pemOf(key)),
      method("hosted", {
        token_ttl_seconds: ttl,
        k8s_sa: {
          issuer: expression("tokenferry_cluster_issuer.cluster.issuer"),
          allowed_namespaces: ["ledger"],
          allowed_sa_names: ["api"],
        },
      }),
      ofType(world, azure, {}, { tenant_id: `{${world.azure.tenantId.toUpperCase()}}`, cloud: "AzureCloud" }),
      ofType(
        world,
        oidc,
        { token_ttl_seconds: ttl, token_claims: '{"weight": 0.10}' },
        {
          jwks: JSON.stringify(world.oidc.keys.jwks(), null, 2),
          custom_claim_rules: { owner: 11, protected: true, ref: { all: "main" }, env: { not: ["dev"] } },
        },
      ),
      ofType(
        world,
        spiffe,
        {},
        {
          trust_domain: `spiffe://${world.spiffe.trustDomain}/`,
          ca_cert_pem: `Our CA\r\n${ca.pem.replaceAll("\n", "\r\n")}`,
          custom_claim_rules: expression('tomap({ team = "ledger" })'),
        },
      ),
    ];
    world.write(...records());
    await world.apply();
    expect((await world.stored("cluster-issuers")).cluster.public_keys).toMatchObject([
      { kid: kubernetesKid(key) },
    ]);
    expect((await world.stored()).hosted.config.validation).toBe("jwks");
    await world.emptyPlan();
    await world.emptyPlan("-refresh-only");

    // Drift in one attribute leaves the spelling of the others alone.
    await world.change(`/methods/${world.state().oidc_generic.id}`, { config: { single_use: true } });
    const drift = await world.apply();
    expect(drift).toContain("- single_use = true -> null");
    expect(drift).not.toMatch(/~ (jwks|custom_claim_rules|token_claims)/);

    rmSync(join(world.cwd, "terraform.tfstate"));
    const imports = [
      ["app_connection", "ledger"],
      ["cluster_issuer", "cluster"],
      ...["hosted", "azure_msi", "oidc_generic", "spiffe"].map((name) => ["method", name]),
    ].map(([kind, name]) => block("import", { to: expression(`tokenferry_${kind}.${name}`), id: name }));
    world.write(...records(), ...imports);
    expect(await world.apply()).toContain("6 imported, 0 added, 0 changed");

    world.write(...records(600));
    expect(await world.apply()).toContain("2 changed");
    await world.emptyPlan();
  });

  it("takes a module's typed nulls, and a late value beside one that the service filled in", async () => {
    const world = await openWorkspace(program);
    const configure = (...more) =>
      world.write(
        block('variable "claims"', { type: expression("map(string)"), default: null }),
        block('resource "terraform_data" "late"', { input: "ledger", triggers_replace: more.length }),
        connection("ledger"),
        clusterIssuer(key),
        method("pods", {
          token_claims: expression("var.claims"),
          k8s_sa: {
            issuer: expression("tokenferry_cluster_issuer.cluster.issuer"),
            allowed_namespaces: expression("[terraform_data.late.output]"),
            allowed_sa_names: ["api"],
            custom_claim_rules: expression("var.claims"),
          },
        }),
        ...more,
      );
    const key = pemOf(newKey());
    configure();
    await world.apply();
    await world.emptyPlan();
    await world.apply('-var=claims={team="ledger"}');
    expect((await world.stored()).pods.token_claims).toEqual({ team: "ledger" });
    await world.apply();

    await world.ok(["state", "rm", "tokenferry_method.pods"]);
    configure(block("import", { to: expression("tokenferry_method.pods"), id: "pods" }));
    await world.apply();
    expect((await world.stored()).pods).toMatchObject({ token_claims: null, version: 3 });
    await world.emptyPlan();
  });

  it("keeps a reviewer token out of the plan, the state and the log, and notices another", async () => {
    const world = await openWorkspace(program);
    const token = world.kubernetes.reviewerToken;
    const configure = (reviewer_token) =>
      world.write(
        block('variable "token"', { ephemeral: true, default: "" }),
        connection("ledger"),
        ofType(world, k8sByReview, {}, { reviewer_token }),
      );
    const verdict = async () => {
      await world.service.restart();
      world.env.TOKENFERRY_URL = world.service.url;
      return world.client.verdict(world.state().k8s_sa, await k8sByReview.credential(world));
    };

    configure(expression("var.token"));
    world.env.TF_VAR_token = "an-old-token";
    await world.apply();
    expect(await verdict()).toMatch(/^503/);
    await world.emptyPlan();

    Object.assign(world.env, { TF_VAR_token: `${token}\n`, TF_LOG: "trace", TF_LOG_PATH: "log" });
    expect(await world.ok(["plan", "-out=saved"])).toContain("Its stored reviewer_token changes");
    const shown = await world.ok(["show", "-json", "saved"]);
    expect(await world.apply("saved")).toContain("1 changed");
    expect(world.read("log")).toContain("ApplyResourceChange");
    for (const text of [shown, world.read("terraform.tfstate"), world.read("log")]) {
      expect(text).not.toContain(token);
      expect(text).not.toContain(world.service.adminToken);
    }
    expect(await verdict()).toBe("200");
    world.env.TF_LOG = "off";

    configure(undefined);
    await world.emptyPlan();
    configure("");
    expect(await world.apply()).toContain("has_reviewer_token = true -> false");
    expect((await world.stored()).k8s_sa.has_reviewer_token).toBe(false);
    await world.emptyPlan();
  });
});

it("replaces a rule whole, and drops what the service filled in once that no longer applies", async () => {
  const world = await openWorkspace();
  const configure = (rules, issuer) =>
    world.write(
      connection("ledger"),
      clusterIssuer([pemOf(key)]),
      ofType(world, oidc, {}, { custom_claim_rules: rules }),
      method("pods", { k8s_sa: { issuer, allowed_namespaces: ["ledger"], allowed_sa_names: ["api"] } }),
    );
  const key = newKey();
  configure(
    { a: { not: "x" }, b: "y", c: { not: "z" } },
    expression("tokenferry_cluster_issuer.cluster.issuer"),
  );
  await world.apply();
  configure({ a: { all: ["x"] }, c: "z" }, "https://cluster.example.com");
  await world.apply();
  const { oidc_generic, pods } = await world.stored();
  expect(oidc_generic.config.custom_claim_rules).toEqual({ a: { all: ["x"] }, c: "z" });
  expect(pods.config.validation).toBeUndefined();
  await world.emptyPlan();

  configure({ a: { all: ["x"], not: "y" }, c: "z" }, "https://cluster.example.com");
  expect(await world.refused(["plan"])).toContain('has both "not" and "all"');
});

it("replaces a method whose type changes, and keeps ids that are chosen", async () => {
  const world = await openWorkspace();
  const ids = { id: 501, client_id: crypto.randomUUID() };
  const configure = (workload) =>
    world.write(
      connection("ledger", { id: 40 }),
      ofType(world, aws, { ...ids, app_connection_id: expression("tokenferry_app_connection.ledger.id") }),
      method("job", { [workload.type]: workload.config(world) }),
    );
  configure(oidc);
  await world.apply();
  const first = await world.stored();
  expect(first.aws_iam).toMatchObject({ ...ids, app_connection_id: 40 });

  configure(gcp);
  expect(await world.apply()).toContain("1 added, 0 changed, 1 destroyed");
  const { job } = await world.stored();
  expect(job.type).toBe("gcp_iam");
  expect(world.state().job).toMatchObject({ id: job.id, client_id: job.client_id });
  expect(job.id).not.toBe(first.job.id);
  expect(await world.refused(["plan", "-replace=tokenferry_method.aws_iam"])).toContain(
    "Ids are never reused",
  );
});

it("reads a connection and a method by name or id, and imports a name that is a number", async () => {
  const world = await openWorkspace();
  const ledger = await world.client.createConnection({ name: "2024", scopes: ["read"] });
  const stored = await world.client.createMethod("k8s_sa", k8sByReview.config(world), {
    app_connection_id: ledger.id,
  });
  world.write(
    block('data "tokenferry_app_connection" "named"', { name: "2024" }),
    block('data "tokenferry_method" "numbered"', { id: stored.id }),
    connection("ledger", { name: "2024", scopes: ["read"] }),
  );
  expect(await world.refused(["import", "tokenferry_app_connection.ledger", "2024"])).toContain(
    "no app connection 2024",
  );
  await world.ok(["import", "tokenferry_app_connection.ledger", "name=2024"]);
  expect(await world.apply()).toContain("0 added, 0 changed");
  expect(world.state()).toMatchObject({
    named: ledger,
    numbered: {
      name: stored.name,
      scopes: ["read"],
      inherits_scopes: true,
      k8s_sa: stored.config,
      aws_iam: null,
    },
  });

  world.write(
    block('data "tokenferry_method" "missing"', { name: "ledger" }),
    block('data "tokenferry_method" "both"', { name: stored.name, id: stored.id }),
  );
  const errors = await world.refused(["plan"]);
  expect(errors).toContain('none of the methods has the name "ledger"');
  expect(errors).toContain("Give either an id or a name.");
});

it("has an attribute of the same type for each field in /openapi.json", async () => {
  const world = await openWorkspace();
  const [provider] = Object.values(
    JSON.parse(await world.ok(["providers", "schema", "-json"])).provider_schemas,
  );
  const { schemas } = (await world.client.send("/openapi.json")).body.components;
  const attributesOf = (name) => provider.resource_schemas[`tokenferry_${name}`].block.attributes;

  const settable = (attributes) =>
    Object.entries(attributes)
      .filter(([, { optional, required, nested_type }]) => (optional || required) && !nested_type)
      .map(([name, { type, required = false, write_only = false }]) => ({
        name,
        type,
        required,
        write_only,
      }));
  const typeOf = (name, { type, items }) => {
    if (type === "array") return ["list", typeOf(name, items)];
    if (["jwks", "trust_bundle"].includes(name)) return "string";
    return { integer: "number", boolean: "bool", string: "string" }[type] ?? "dynamic";
  };
  const described = ({ properties: { type, config, ...properties }, required }) =>
    Object.keys(properties)
      .sort()
      .map((name) => ({
        name,
        type: typeOf(name, properties[name]),
        required: required.includes(name),
        write_only: properties[name].writeOnly ?? false,
      }));

  expect(settable(attributesOf("app_connection"))).toEqual(described(schemas.NewAppConnection));
  expect(settable(attributesOf("cluster_issuer"))).toEqual(described(schemas.NewClusterIssuer));
  expect(schemas.NewMethod.oneOf).toHaveLength(6);
  for (const variant of schemas.NewMethod.oneOf) {
    expect(settable(attributesOf("method"))).toEqual(described(variant));
    expect(settable(attributesOf("method")[variant.title].nested_type.attributes)).toEqual(
      described(variant.properties.config),
    );
  }
});
