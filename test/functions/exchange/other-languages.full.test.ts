import { execFile } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { createLocalJWKSet, jwtVerify } from "jose";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { startOidcIssuer } from "../../../cli/demo/stand-ins/oidc.ts";
import { createCa } from "../../support/certificates.ts";
import { fileWith, runFenced } from "../../support/client-world.ts";
import { behindCloudflare } from "../../support/cloudflare.ts";
import { forThisTest } from "../../support/lifetime.ts";
import { generatedAudience } from "../../support/oauth.ts";
import { awsKeys } from "../../support/platforms.ts";
import { startTestService } from "../../support/service.ts";
import { methodFor, oidc } from "../../support/workloads.ts";
import { startFence } from "../../system/consumers/fence.ts";
import { TOOLS } from "../../system/consumers/manual.ts";

// The clients of docs/log-in/oauth-clients.md, set up as it says. They reach id.example.com through the fence, and nothing else.

const HERE = import.meta.dirname;
const built = mkdtempSync(join(tmpdir(), "tokenferry-test-"));
const GO = [join(built, "login")];
const PYTHON = [join(TOOLS, "bin/python3"), join(HERE, "sdk_login.py")];
const NODE = [process.execPath, join(HERE, "sdk-login.ts")];

beforeAll(
  () => promisify(execFile)("go", ["build", "-o", GO[0]], { cwd: join(HERE, "go-clients") }),
  600_000,
);
afterAll(() => rmSync(built, { recursive: true }));

async function setUp(path: string) {
  const issuer = `https://id.example.com${path}`;
  const [ca, service] = await Promise.all([createCa("test"), forThisTest(startTestService({ issuer }))]);
  const world = { client: service.client, issuer, oidc: await forThisTest(startOidcIssuer()) };
  const method = await methodFor(world, oidc, { expected_audience: undefined });

  const posted = [];
  const front = behindCloudflare(service, path);
  async function handle(request: Request) {
    if (new URL(request.url).pathname === `${path}/api/v2/tailnet/-/devices`)
      return Response.json({
        devices: [{ name: request.headers.get("authorization").replace("Bearer ", "") }],
      });
    if (request.method === "POST") posted.push(new URLSearchParams(await request.clone().text()));
    return front(request);
  }
  const caFile = fileWith(ca.pem, "ca.pem");
  const env = {
    ...(await startFence(ca, { "id.example.com": handle })),
    NO_GCE_CHECK: "true",
    NODE_EXTRA_CA_CERTS: caFile,
    REQUESTS_CA_BUNDLE: caFile,
    SSL_CERT_FILE: caFile,
  };
  const audience = generatedAudience(world, method);
  const run = (command, name, variables) => runFenced([name], { ...env, ...variables }, { command });
  return { ...world, service, method, audience, posted, run };
}

function googleAccount({ issuer, audience }, subject) {
  const account = { type: "external_account", audience, token_url: `${issuer}/oauth/token`, ...subject };
  return { GOOGLE_APPLICATION_CREDENTIALS: fileWith(JSON.stringify(account), "account.json") };
}

const VARIABLES = {
  azure: ({ issuer, method }, file) => ({
    AZURE_AUTHORITY_HOST: issuer,
    AZURE_TENANT_ID: new URL(issuer).pathname.split("/")[1] || "tokenferry",
    AZURE_CLIENT_ID: method.client_id,
    AZURE_FEDERATED_TOKEN_FILE: file,
  }),
  google: (world, file) =>
    googleAccount(world, {
      subject_token_type: "urn:ietf:params:oauth:token-type:jwt",
      credential_source: { file },
    }),
  tailscale: ({ issuer, method }, file) => ({
    TOKENFERRY_URL: issuer,
    TOKENFERRY_CLIENT_ID: method.client_id,
    TOKENFERRY_TOKEN_FILE: file,
  }),
};

describe.each(["", "/corp/id"])("at https://id.example.com%s", (path) => {
  it.each([
    ["Python's azure-identity", PYTHON, "azure"],
    ["Python's google-auth", PYTHON, "google"],
    ["Go's azidentity", GO, "azure"],
    ["Tailscale's Go client", GO, "tailscale"],
    ["@azure/identity", NODE, "azure"],
    ["google-auth-library", NODE, "google"],
  ])("%s gets a token that verifies, and shows a refusal", async (_client, command, name) => {
    const world = await setUp(path);
    const { issuer, audience, method, client, service } = world;
    const logIn = async (subject) =>
      world.run(
        command,
        name,
        VARIABLES[name](world, fileWith(await oidc.token(world, { audience, subject }))),
      );

    const [admitted, refused] = await Promise.all([logIn("job:ledger"), logIn("job:other")]);
    expect(admitted.code, admitted.stderr).toBe(0);
    const keys = createLocalJWKSet((await client.send("/.well-known/jwks.json")).body);
    const { payload } = await jwtVerify(admitted.stdout.trim(), keys, {
      issuer,
      audience: `urn:tokenferry:app:${method.app_connection_id}`,
    });
    expect(payload).toMatchObject({ sub: `${method.id}:job:ledger`, scope: "ledger:read ledger:write" });

    expect(refused).toMatchObject({ code: 1, stdout: "", stderr: expect.stringContaining("Login refused") });
    const { request_id } = service.logs().find(({ reason }) => reason === "subject_not_allowed");
    expect(refused.stderr).toContain(request_id);
  });
});

it.each([
  ["Python's google-auth", PYTHON],
  ["google-auth-library", NODE],
])("%s leaves the audience of an AWS request unsigned, and is pointed to a JWT", async (_client, command) => {
  const world = await setUp("");
  // With the keys and the region in variables, and no URL of a metadata service, it only signs.
  const account = googleAccount(world, {
    subject_token_type: "urn:ietf:params:aws:token-type:aws4_request",
    credential_source: {
      environment_id: "aws1",
      regional_cred_verification_url:
        "https://sts.{region}.amazonaws.com?Action=GetCallerIdentity&Version=2011-06-15",
    },
  });
  const keys = awsKeys({
    accessKeyId: "ASIA0000000000000000",
    secretAccessKey: "none",
    sessionToken: "none",
  });
  const { code, stderr } = await world.run(command, "google", {
    ...account,
    ...keys,
    AWS_REGION: "eu-west-1",
  });
  expect([code, stderr]).toEqual([1, expect.stringMatching(/audience header unsigned.*a JWT from STS/)]);
  expect(world.service.fetched).toEqual([]);

  const { headers } = JSON.parse(decodeURIComponent(world.posted[0].get("subject_token")));
  const sent = new Headers(headers.map(({ key, value }) => [key, value]));
  expect(sent.get("x-goog-cloud-target-resource")).toBe(world.audience);
  expect(sent.get("authorization")).toContain("SignedHeaders=host;x-amz-date;x-amz-security-token,");
});
