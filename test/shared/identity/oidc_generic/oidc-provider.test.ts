import { once } from "node:events";
import { createServer } from "node:http";
import { decodeJwt } from "jose";
import Provider from "oidc-provider";
import { expect, it } from "vitest";
import { createSigningKey } from "../../../../cli/demo/stand-ins/signing-keys.ts";
import { forThisTest } from "../../../support/lifetime.ts";
import { startTestService } from "../../../support/service.ts";

const CLIENT_SECRET = "a-secret-for-this-test-alone";

/** A certified OpenID provider that we did not write, issuing JWT access tokens to two clients. */
async function startProvider() {
  const server = createServer();
  await once(server.listen(0, "127.0.0.1"), "listening");
  const issuer = `http://127.0.0.1:${server.address().port}`;
  const { privateKey } = await createSigningKey("RS256");

  const provider = new Provider(issuer, {
    jwks: { keys: [privateKey.export({ format: "jwk" })] },
    ttl: { ClientCredentials: 600 },
    clients: ["ledger", "billing"].map((client_id) => ({
      client_id,
      client_secret: CLIENT_SECRET,
      grant_types: ["client_credentials"],
      response_types: [],
      redirect_uris: [],
    })),
    features: {
      devInteractions: { enabled: false },
      clientCredentials: { enabled: true },
      resourceIndicators: {
        enabled: true,
        getResourceServerInfo: (_context, audience) => ({ audience, scope: "", accessTokenFormat: "jwt" }),
      },
    },
  });
  server.on("request", provider.callback());

  async function token(clientId: string, resource: string) {
    const reply = await fetch(`${issuer}/token`, {
      method: "POST",
      headers: { authorization: `Basic ${btoa(`${clientId}:${CLIENT_SECRET}`)}` },
      body: new URLSearchParams({ grant_type: "client_credentials", resource }),
    });
    return (await reply.json()).access_token;
  }

  async function stop() {
    server.close().closeAllConnections();
    await once(server, "close");
  }

  return { issuer, token, stop };
}

it("a token from a real oidc-provider logs in through discovery", async () => {
  const provider = await forThisTest(startProvider());
  const { client, issuer, fetched } = await forThisTest(startTestService());
  const method = await client.createMethod("oidc_generic", {
    expected_issuer: provider.issuer,
    expected_audience: issuer,
    allowed_subjects: ["ledger"],
  });

  const { body } = await client.attempt(method, { oidc_token: await provider.token("ledger", issuer) });
  expect(decodeJwt(body.cv_jwt).workload).toMatchObject({ issuer: provider.issuer, subject: "ledger" });
  expect(fetched).toEqual([`${provider.issuer}/.well-known/openid-configuration`, `${provider.issuer}/jwks`]);

  const ofOtherClient = await provider.token("billing", issuer);
  expect(await client.verdict(method, { oidc_token: ofOtherClient })).toBe("401 subject_not_allowed");
  const forOtherApi = await provider.token("ledger", "https://other.example");
  expect(await client.verdict(method, { oidc_token: forOtherApi })).toBe("401 wrong_audience");
});
