import { existsSync, readFileSync } from "node:fs";
import { dirname } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { decodeJwt } from "jose";
import { expect, it, vi } from "vitest";
import { defaultSessionName } from "../../cli/workload/cloud-flags.ts";
import { CLOUD_OPTION_NAMES, configFileOf, handoverFor } from "../../shared/consumers/handover.ts";
import { manifest, runStep } from "../support/action-runner.ts";
import { gateway, useWorld } from "../support/client-world.ts";
import { githubTokenService } from "../support/platforms.ts";
import { methodFor, oidc } from "../support/workloads.ts";

const world = useWorld();
const AWS = { "aws-role-arn": "arn:aws:iam::111122223333:role/deploy" };
const AZURE = { "azure-client-id": "app", "azure-tenant-id": "tenant" };
const GOOGLE = {
  "google-provider":
    "https://iam.googleapis.com/projects/1/locations/global/workloadIdentityPools/pool/providers/ours",
};

async function setUp() {
  const cloud = await world.client.createConnection();
  const method = await methodFor(world, oidc, {}, { other_app_connection_ids: [cloud.id] });
  const { env } = await githubTokenService(world);
  const login = {
    url: world.issuer,
    "client-id": method.client_id,
    audience: world.issuer,
    resource: cloud.audience,
  };
  return {
    cloud,
    method,
    step: (inputs, more = {}) => runStep({ ...login, ...inputs }, { ...env, ...more }),
  };
}

const tokenFileIn = (variables) =>
  variables.AWS_WEB_IDENTITY_TOKEN_FILE ??
  variables.AZURE_FEDERATED_TOKEN_FILE ??
  variables.GOOGLE_APPLICATION_CREDENTIALS.slice(0, -5);

it("has an input for each cloud option of exec, but the token URL", () => {
  expect(CLOUD_OPTION_NAMES.filter((name) => !(name in manifest.inputs))).toEqual(["google-token-url"]);
});

it.each([
  [AWS, {}],
  [{ ...AWS, "aws-session-name": "nightly" }, {}],
  [AZURE, {}],
  [AZURE, { AZURE_AUTHORITY_HOST: "https://login.microsoftonline.us" }],
  [GOOGLE, {}],
  [{ ...GOOGLE, "google-service-account": "ci@demo.iam.gserviceaccount.com" }, {}],
])(
  "with %j it leaves the same variables and files as exec, and warns of the same rivals",
  async (inputs, env) => {
    const { cloud, step } = await setUp();
    const handover = handoverFor(inputs, () => new Error());
    const rivals = Object.fromEntries(handover.rivals.map((name) => [name, "dummy"]));
    const { code, lines, outputs, variables, endJob } = await step(inputs, { ...env, ...rivals });
    const tokenFile = tokenFileIn(variables);
    const expected = handover.variables({
      tokenFile,
      sessionName: defaultSessionName(outputs.token),
      url: world.issuer,
      env,
    });
    expect([code, variables]).toEqual([0, { ...expected, TOKENFERRY_SOURCE: "github" }]);
    expect([readFileSync(tokenFile, "utf8"), decodeJwt(outputs.token).aud]).toEqual([
      outputs.token,
      cloud.audience,
    ]);
    if (handover.config)
      expect(readFileSync(configFileOf(tokenFile), "utf8")).toBe(handover.config(tokenFile));
    expect(lines.flatMap((line) => /^::warning::The job sets (\w+)/.exec(line)?.[1] ?? [])).toEqual(
      handover.rivals,
    );

    expect(await endJob()).toEqual({ code: 0, lines: [""] });
    expect(existsSync(dirname(tokenFile))).toBe(false);
  },
);

it("renews the file after its step has ended, until the job does, and then reports a renewal that failed", async () => {
  const { method, step } = await setUp();
  const shortLived = await gateway(world, { expires_in: 1 });
  const start = () => step({ ...AWS, url: shortLived.url });
  const { outputs, variables, endJob } = await start();
  await vi.waitFor(() => expect(readFileSync(tokenFileIn(variables), "utf8")).not.toBe(outputs.token), {
    timeout: 10_000,
  });
  await endJob();
  await sleep(1000);
  const calls = shortLived.requests.length;
  await sleep(2000);
  expect(shortLived.requests).toHaveLength(calls);

  const next = await start();
  await world.client.admin("PATCH", `/methods/${method.id}`, { disabled: true });
  await vi.waitFor(() => expect(existsSync(`${tokenFileIn(next.variables)}.failure`)).toBe(true), {
    timeout: 10_000,
  });
  expect((await next.endJob()).lines).toEqual([
    expect.stringMatching(/^::warning::The token file could not be renewed\. Login refused/),
  ]);
});

it.each([
  [{ ...AWS, ...AZURE }, "A token is for one cloud"],
  [{ "azure-client-id": "app" }, "Set the input azure-tenant-id"],
  [{ "aws-role-arn": `${AWS["aws-role-arn"]}\nNODE_OPTIONS=x` }, "Set the input aws-role-arn"],
])("refuses %j before it logs in", async (inputs, problem) => {
  const { code, lines, variables, endJob } = await (await setUp()).step(inputs);
  expect([code, lines, variables]).toEqual([1, [expect.stringContaining(problem)], {}]);
  expect((await endJob()).code).toBe(0);
});
