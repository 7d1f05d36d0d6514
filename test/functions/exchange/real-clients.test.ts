import { writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { decodeJwt } from "jose";
import * as oauth from "oauth4webapi";
import * as openid from "openid-client";
import { expect, it } from "vitest";
import { startKubernetes } from "../../../cli/demo/stand-ins/kubernetes.ts";
import { startOidcIssuer } from "../../../cli/demo/stand-ins/oidc.ts";
import { createCa } from "../../support/certificates.ts";
import { runCli, scratchDir } from "../../support/cli.ts";
import { createClient } from "../../support/client.ts";
import { forThisTest } from "../../support/lifetime.ts";
import { generatedAudience, privilegedWorkload } from "../../support/oauth.ts";
import { startTestService } from "../../support/service.ts";
import { tlsFetch } from "../../support/tls-fetch.ts";
import { k8sByReview, methodFor, oidc } from "../../support/workloads.ts";

const SDK = [process.execPath, resolve("test/functions/exchange/sdk-login.ts")];

async function setUp() {
  const service = await forThisTest(startTestService());
  return {
    service,
    client: service.client,
    issuer: service.issuer,
    oidc: await forThisTest(startOidcIssuer()),
  };
}

function save(name: string, content: string) {
  const path = join(scratchDir(), name);
  writeFileSync(path, content);
  return path;
}

it("openid-client exchanges, with DPoP too, introspects and revokes; oauth4webapi accepts the tokens", async () => {
  const world = await setUp();
  const method = await methodFor(world, oidc);
  const discover = (authentication) =>
    openid.discovery(new URL(world.issuer), method.client_id, undefined, authentication, {
      execute: [openid.allowInsecureRequests],
    });
  const config = await discover(openid.None());
  const exchange = async (options = {}, subject = "job:ledger") =>
    openid.genericGrantRequest(
      config,
      "urn:ietf:params:oauth:grant-type:token-exchange",
      {
        subject_token: await oidc.token(world, { subject }),
        subject_token_type: "urn:ietf:params:oauth:token-type:jwt",
        scope: "ledger:read",
      },
      options,
    );
  const validate = (request: Request) =>
    oauth.validateJwtAccessToken(
      config.serverMetadata(),
      request,
      `urn:tokenferry:app:${method.app_connection_id}`,
      { [oauth.allowInsecureRequests]: true },
    );

  const { access_token: token } = await exchange();
  expect(
    await validate(new Request("https://api.example", { headers: { authorization: `Bearer ${token}` } })),
  ).toMatchObject({ scope: "ledger:read", client_id: method.client_id });
  await expect(exchange({}, "job:other")).rejects.toMatchObject({ error: "invalid_request", status: 400 });

  const DPoP = openid.getDPoPHandle(config, await openid.randomDPoPKeyPair());
  const bound = await exchange({ DPoP });
  // The request that the client would send is handed straight to the validator.
  const asResource = async (url, init) => Response.json(await validate(new Request(url, init)));
  const atResource = await oauth.protectedResourceRequest(
    bound.access_token,
    "GET",
    new URL("https://api.example/ledger"),
    undefined,
    undefined,
    { DPoP, [oauth.customFetch]: asResource },
  );
  expect([bound.token_type, (await atResource.json()).cnf.jkt]).toEqual([
    "dpop",
    await DPoP.calculateThumbprint(),
  ]);

  const api = await privilegedWorkload(world, ["tokenferry:introspect"]);
  const introspector = await discover((_server, _client, _body, headers) =>
    headers.set("authorization", `Bearer ${api.token}`),
  );
  expect(await openid.tokenIntrospection(introspector, token)).toMatchObject({
    active: true,
    sub: `${method.id}:job:ledger`,
  });
  await openid.tokenRevocation(config, token);
  expect(await openid.tokenIntrospection(introspector, token)).toEqual({ active: false });
});

it("google-auth-library gets a token with an external_account file", async () => {
  const world = await setUp();
  const method = await methodFor(world, oidc, { expected_audience: undefined });
  const audience = generatedAudience(world, method);
  const account = {
    type: "external_account",
    audience,
    subject_token_type: "urn:ietf:params:oauth:token-type:jwt",
    token_url: `${world.issuer}/oauth/token`,
    credential_source: { file: save("token", `${await oidc.token(world, { audience })}\n`) },
  };
  const { stdout, stderr } = await runCli(["google"], {
    command: SDK,
    env: { GOOGLE_APPLICATION_CREDENTIALS: save("account.json", JSON.stringify(account)) },
  });
  expect(stderr).not.toContain("Error");
  expect(decodeJwt(stdout.trim())).toMatchObject({ method_id: method.id, scope: "ledger:read ledger:write" });
});

it("@azure/identity's WorkloadIdentityCredential gets a token over TLS", async () => {
  const ca = await createCa();
  const service = await forThisTest(startTestService({ tls: await ca.issueServerCertificate() }));
  const client = createClient({ ...service, fetch: tlsFetch({ ca: ca.pem }) });
  const world = { client, issuer: service.issuer, kubernetes: await forThisTest(startKubernetes()) };
  const audience = "api://AzureADTokenExchange";
  const method = await methodFor(world, k8sByReview, { expected_audience: audience });
  const env = {
    AZURE_AUTHORITY_HOST: service.issuer,
    AZURE_TENANT_ID: "72f988bf-0000-4000-8000-2d7cd011db47",
    AZURE_CLIENT_ID: method.client_id,
    AZURE_FEDERATED_TOKEN_FILE: save("token", await k8sByReview.token(world, { audiences: [audience] })),
    NODE_EXTRA_CA_CERTS: save("ca.pem", ca.pem),
  };
  const { stdout, stderr } = await runCli(["azure"], { command: SDK, env });
  expect(stderr).not.toContain("Error");
  expect(decodeJwt(stdout.trim())).toMatchObject({
    sub: `${method.id}:${k8sByReview.subject}`,
    scope: "ledger:read ledger:write",
  });
});
