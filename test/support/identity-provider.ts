import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { decodeJwt } from "jose";
import Provider from "oidc-provider";
import { expect } from "vitest";
import { createSigningKey, signJwt } from "../../cli/demo/stand-ins/signing-keys.ts";
import { randomSecret, sha256 } from "../../shared/util/digest.ts";
import { createVisitor } from "./console.ts";

export const CLIENT_SECRET = "a client secret, for tests & nothing else";

const LOGIN_PAGE = `<!doctype html><html lang="en"><title>Provider</title><link rel="icon" href="data:,">
<form method="post"><label>Account <input name="account"></label><button>Continue</button></form></html>`;

const peopleIn = (groups: Record<string, string[]>) =>
  Object.fromEntries(
    Object.entries(groups).map(([id, groups]) => [
      id,
      { email: `${id}@example.com`, email_verified: true, groups },
    ]),
  );

/**
 * A real oidc-provider, with one client: the service at `serviceIssuer`. Its login page asks only for an account's id.
 *
 * `accounts` holds each one's claims, and can be edited. They are in the userinfo alone, as with Okta, unless
 * `hasFullIdTokens`. `spoil` alters the next answer: `claims` and `key` of the ID token, or the `userinfo`.
 */
export async function startIdentityProvider(
  serviceIssuer: string,
  {
    host = "127.0.0.1",
    path = "",
    issuer: playedIssuer = undefined,
    hasFullIdTokens = false,
    client = {},
    configuration = {},
  } = {},
) {
  const server = createServer();
  await once(server.listen(0, "127.0.0.1"), "listening");
  const url = `http://${host}:${server.address().port}`;
  const issuer = playedIssuer ?? url + path;
  const key = await createSigningKey("RS256");
  const accounts = peopleIn({
    ada: ["ops", "staff"],
    ben: ["ops"],
    cy: ["ops"],
    vi: ["audit"],
    nobody: ["staff"],
  });
  const days = 30 * 24 * 3600;

  const provider = new Provider(issuer, {
    jwks: { keys: [{ ...key.privateKey.export({ format: "jwk" }), kid: key.kid }] },
    cookies: { keys: [randomSecret()] },
    clients: [
      {
        client_id: "console",
        client_secret: CLIENT_SECRET,
        redirect_uris: [`${serviceIssuer}/console/sso/callback`],
        ...client,
      },
    ],
    pkce: { required: () => true },
    claims: {
      openid: ["sub", "groups", "roles", "realm_access", "https://example.com/groups", "hd", "hasgroups"],
      profile: ["name", "preferred_username", "oid", "tid"],
      email: ["email", "email_verified"],
    },
    conformIdTokenClaims: !hasFullIdTokens,
    // Long, for the tests that move the service's clock.
    ttl: { IdToken: days, AccessToken: days, Grant: days, Session: days, Interaction: 600 },
    features: { devInteractions: { enabled: false } },
    findAccount: (_context, accountId) => ({
      accountId,
      claims: () => ({ sub: accountId, ...accounts[accountId] }),
    }),
    // Its own error page loads a font from elsewhere.
    renderError(context, out) {
      context.body = out;
    },
    ...configuration,
  });

  let spoilt = {};
  /** Every code and token that it has handed out. */
  const secrets = [CLIENT_SECRET];
  provider.use(async (context, next) => {
    await next();
    const { claims, key: signer, userinfo } = spoilt;
    if (context.path === "/me" && userinfo) context.body = { ...context.body, ...userinfo };
    if (!context.body?.id_token) return;
    if (claims || signer)
      context.body.id_token = await signJwt(
        signer ?? key,
        { ...decodeJwt(context.body.id_token), ...claims },
        { kid: key.kid },
      );
    secrets.push(context.oidc.params.code, context.body.access_token, context.body.id_token.split(".")[2]);
  });

  async function logIn(request, response) {
    if (request.method === "GET")
      return response.writeHead(200, { "content-type": "text/html" }).end(LOGIN_PAGE);
    const accountId = new URLSearchParams(await text(request)).get("account");
    if (!accounts[accountId])
      return provider.interactionFinished(request, response, { error: "access_denied" });
    const { params } = await provider.interactionDetails(request, response);
    const grant = new provider.Grant({ accountId, clientId: params.client_id });
    grant.addOIDCScope(params.scope);
    const result = { login: { accountId }, consent: { grantId: await grant.save() } };
    return provider.interactionFinished(request, response, result);
  }

  const serve = provider.callback();
  const requests: string[] = [];
  server.on("request", (request, response) => {
    request.url = request.url.replace(path, "");
    requests.push(request.url.split("?")[0]);
    if (request.url.startsWith("/interaction/")) logIn(request, response).catch(() => response.destroy());
    else serve(request, response);
  });

  /** Logs in at the provider with no browser, and returns the query that it sends the browser back with. */
  async function authorize(location: string, account: string) {
    const jar = new Map();
    for (let next = location, hops = 0; hops < 6; hops++) {
      if (!next.startsWith(url)) return new URL(next).searchParams;
      const reply = await fetch(next, {
        redirect: "manual",
        headers: { cookie: [...jar.values()].join("; ") },
        ...(next.includes("/interaction/") && { method: "POST", body: new URLSearchParams({ account }) }),
      });
      for (const cookie of reply.headers.getSetCookie()) jar.set(cookie.split("=")[0], cookie.split(";")[0]);
      expect(reply.headers.get("location"), await reply.text()).toBeTruthy();
      next = new URL(reply.headers.get("location"), url).href;
    }
    throw new Error("The provider never sent the browser back.");
  }

  return {
    url,
    issuer,
    accounts,
    secrets,
    requests,
    authorize,
    settings: {
      issuer,
      client_id: "console",
      client_secret: CLIENT_SECRET,
      admin_groups: ["ops"],
      viewer_groups: ["audit"],
    },
    spoil(how = {}) {
      spoilt = how;
    },
    async stop() {
      server.close().closeAllConnections();
      await once(server, "close");
    },
  };
}

/** One sign-in in a new browser with no script. `editLink` and `editAnswer` change the query on the way there and back. */
export async function signInAs(
  target,
  provider,
  account: string,
  { editLink = undefined, editAnswer = undefined, next = "" } = {},
) {
  const visitor = createVisitor(target);
  const started = await visitor.get(`/sso${next && `?${new URLSearchParams({ next })}`}`);
  if (!started.location) return { ...visitor, reply: started };
  const link = new URL(started.location);
  editLink?.(link.searchParams);
  const answer = await provider.authorize(link.href, account);
  await editAnswer?.(answer, visitor);
  return { ...visitor, answer, reply: await visitor.get(`/sso/callback?${answer}`) };
}

/** The code that the console hands to `tokenferry login`, and the body that redeems it. */
export async function commandCodeFor(visitor) {
  const code_verifier = randomSecret();
  const query = new URLSearchParams({
    port: 50_000,
    state: randomSecret(),
    challenge: await sha256(code_verifier),
  });
  const { location, text } = await visitor.fill(`/sso/command?${query}`, {}, "/sso/command");
  expect(location, text).toMatch(/^http:\/\/127\.0\.0\.1:50000\//);
  return { code: new URL(location).searchParams.get("code"), code_verifier };
}

export function redeemCommandCode(client, body) {
  return client.send("/console/sso/command/token", { method: "POST", body: JSON.stringify(body) });
}
