import { createLocalJWKSet, jwtVerify } from "jose";
import { afterAll, beforeAll, expect, it } from "vitest";
import { startStandIns } from "../../../../cli/demo/stand-ins/all.ts";
import { startWorker } from "../../../support/worker.ts";
import { aws, azure, gcp, k8sByReview, methodFor, oidc, spiffe } from "../../../support/workloads.ts";
import { dryRunDeploy } from "../../../support/wrangler.ts";

const TYPES = Object.entries({ aws, azure, gcp, k8s: k8sByReview, oidc, spiffe }).map(
  ([file, workload], n) => ({
    entry: `functions/runtime/worker/identity/${file}.ts`,
    vars: { TOKENFERRY_ADMIN_TOKEN: undefined },
    workload,
    instance: n + 1,
  }),
);

const world = {};
beforeAll(async () => {
  const worker = await startWorker({ instances: [{}, ...TYPES], keySpec: "ECC_NIST_P256" });
  Object.assign(world, await startStandIns(), { worker, client: worker.client, issuer: worker.issuer });
});
afterAll(async () => {
  await world.worker.stop();
  await world.stop();
});

it.each(TYPES)("$entry serves its type's login, and nothing else", async ({ workload, instance }) => {
  const { client } = world.worker.instances[instance];
  const body = { method_id: (await methodFor(world, workload)).id, ...(await workload.credential(world)) };
  const { cv_jwt } = (await client.login(body, workload.type)).body;
  const keys = createLocalJWKSet((await world.client.send("/.well-known/jwks.json")).body);
  expect((await jwtVerify(cv_jwt, keys, { issuer: world.issuer })).payload.workload.type).toBe(workload.type);

  const others = await Promise.all([
    client.login(body),
    client.login(body, workload === oidc ? "spiffe" : "oidc_generic"),
    client.admin("GET", "/methods"),
    client.send("/.well-known/jwks.json"),
  ]);
  expect(others.map(({ status }) => status)).toEqual([404, 404, 404, 404]);
});

it("wrangler.one-type.toml bundles one verifier, no admin code and no Durable Object", async () => {
  const { script, output } = await dryRunDeploy({ config: "wrangler.one-type.toml" });
  const sources = [...script.matchAll(/^\/\/ ((?:shared|functions)\/\S+)$/gm)].map(([, path]) => path);
  expect(sources).toContain("shared/identity/oidc_generic/verifier.ts");
  const unwanted = /\/admin\/|identity\/(?!oidc_generic|common)\w+\/verifier\.ts|kv\/object|development-key/;
  expect(sources.filter((path) => unwanted.test(path))).toEqual([]);
  expect(output).toMatch(/TOKENFERRY_OBJECTS \(StoreObject, defined in tokenferry\)/);
});
