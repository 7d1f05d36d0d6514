import * as oauth from "oauth4webapi";
import { decodeJwt } from "../../jwt/decode.ts";
import { adminReach, upstreamUrlProblem } from "../../net/address.ts";
import { callUpstream } from "../../net/upstream.ts";
import type { Services } from "../../services.ts";
import { BoundedMap, oncePer } from "../../util/bounded-map.ts";
import { Outage } from "../../util/errors.ts";
import { isObject, type JsonObject, tryParseJson } from "../../util/json.ts";
import { withoutTrailingSlash } from "../../util/text.ts";
import type { SsoSettings } from "../access/access-records.ts";
import { clientSecretPurpose, GOOGLE, redirectUri } from "../resources/sso-settings.ts";
import { type SignInReason, SignInRefusal } from "./refusals.ts";

// The talk with the identity provider: OpenID Connect's code flow, with PKCE. oauth4webapi judges the answers.

/** Made for one sign-in, and known only to the browser that started it. */
export interface Secrets {
  state: string;
  nonce: string;
  verifier: string;
}

export interface Answer {
  /** Of the ID token, verified. */
  claims: JsonObject;
  /** Empty if the provider has no such endpoint. */
  userinfo(): Promise<JsonObject>;
}

const DISCOVERY_LIFETIME_MS = 10 * 60_000;
const CLOCK_TOLERANCE_SECONDS = 60;

/** Anyone can start a sign-in, and must not cause a call to the provider with each. */
const discovered = oncePer(
  (_services: Services) => new BoundedMap<string, { server: oauth.AuthorizationServer; at: number }>(4),
);

function unavailable(whatHappened: string): Outage {
  return new Outage("issuer_unavailable", `The identity provider ${whatHappened}.`);
}

async function call(
  services: Services,
  url: string,
  { method, headers, body }: { method: "GET" | "POST"; headers: Record<string, string>; body?: unknown },
): Promise<Response> {
  const { status, contentType, text } = await callUpstream(services.fetch, {
    name: "The identity provider",
    outage: "issuer_unavailable",
    url,
    method,
    headers,
    body: body ? String(body) : undefined,
    // The provider can name any admin, so it may name private addresses as an admin may.
    reach: adminReach(services),
  });
  if (status >= 500 || status === 429) throw unavailable(`answered ${status}`);
  return new Response(text || null, { status, headers: { "content-type": contentType } });
}

/** `callUpstream` allows http on loopback alone, so the library need not judge that. */
function through(services: Services): oauth.HttpRequestOptions<"GET" | "POST", URLSearchParams | undefined> {
  return {
    [oauth.customFetch]: (url, init) => call(services, url, init),
    [oauth.allowInsecureRequests]: true,
  };
}

async function discover(services: Services, issuer: string): Promise<oauth.AuthorizationServer> {
  const known = discovered(services).get(issuer);
  if (known && Math.abs(services.now() - known.at) < DISCOVERY_LIFETIME_MS) return known.server;
  return services.coalesce(`discovery of ${issuer}`, async () => {
    const url = `${withoutTrailingSlash(issuer)}/.well-known/openid-configuration`;
    const reply = await call(services, url, { method: "GET", headers: { accept: "application/json" } });
    const document = tryParseJson(await reply.text())?.value;
    if (reply.status !== 200 || !isObject(document))
      throw unavailable(`has no discovery document (status ${reply.status}). Check sso.issuer`);
    if (document.issuer !== issuer)
      throw unavailable(
        "names another issuer than sso.issuer in its discovery document. A trailing slash counts",
      );
    for (const field of ["authorization_endpoint", "token_endpoint", "jwks_uri"]) {
      const problem = upstreamUrlProblem(String(document[field]), adminReach(services));
      if (problem) throw unavailable(`has a discovery document whose ${field} ${problem}`);
    }
    const server = document as oauth.AuthorizationServer;
    discovered(services).set(issuer, { server, at: services.now() });
    return server;
  });
}

export async function authorizationUrl(
  services: Services,
  sso: SsoSettings,
  secrets: Secrets,
): Promise<string> {
  const url = new URL(String((await discover(services, sso.issuer)).authorization_endpoint));
  const parameters = {
    response_type: "code",
    client_id: sso.client_id,
    redirect_uri: redirectUri(services),
    scope: [...new Set(["openid", ...sso.scopes])].join(" "),
    state: secrets.state,
    nonce: secrets.nonce,
    code_challenge: await oauth.calculatePKCECodeChallenge(secrets.verifier),
    code_challenge_method: "S256",
    // Only a hint for Google's account chooser. The claim is what counts.
    hd: sso.domain,
  };
  for (const [name, value] of Object.entries(parameters)) if (value) url.searchParams.set(name, value);
  return url.href;
}

/** `callback` is the query that the provider sent the browser back with. */
export async function redeemCode(
  services: Services,
  sso: SsoSettings,
  { state, nonce, verifier }: Secrets,
  callback: URLSearchParams,
): Promise<Answer> {
  const server = await discover(services, sso.issuer);
  if ((callback.get("iss") ?? sso.issuer) !== sso.issuer) throw new SignInRefusal("wrong_issuer");
  const client: oauth.Client = {
    client_id: sso.client_id,
    [oauth.clockSkew]: Math.round((services.now() - Date.now()) / 1000),
    [oauth.clockTolerance]: CLOCK_TOLERANCE_SECONDS,
  };
  const options = through(services);
  const authentication = await clientAuthentication(services, sso, server);

  return refusingAs("invalid_answer", async () => {
    const parameters = oauth.validateAuthResponse(server, client, callback, state);
    const reply = await oauth.authorizationCodeGrantRequest(
      server,
      client,
      authentication,
      parameters,
      redirectUri(services),
      verifier,
      options,
    );
    if (reply.status === 401) throw new SignInRefusal("client_refused");
    // A copy, for which the library has kept no keys: one that the provider has dropped must not verify.
    const signer = { ...server, issuer: await issuerAsSigned(sso.issuer, reply) };
    const tokens = await oauth.processAuthorizationCodeResponse(signer, client, reply, {
      expectedNonce: nonce,
    });
    await refusingAs("bad_signature", () => oauth.validateApplicationLevelSignature(signer, reply, options));
    const claims = oauth.getValidatedIdTokenClaims(tokens) as oauth.IDToken;

    const userinfo = async (): Promise<JsonObject> => {
      if (!server.userinfo_endpoint) return {};
      const found = await oauth.userInfoRequest(server, client, tokens.access_token, options);
      return oauth.processUserInfoResponse(server, client, claims.sub, found);
    };
    return { claims, userinfo: () => refusingAs("invalid_answer", userinfo) };
  });
}

/** In the body where the provider takes that: several misread the escapes that a Basic header must have. */
async function clientAuthentication(
  { sealer }: Services,
  sso: SsoSettings,
  { token_endpoint_auth_methods_supported: methods }: oauth.AuthorizationServer,
): Promise<oauth.ClientAuth> {
  if (!sso.sealed_client_secret) return oauth.None();
  const secret = await sealer.open(sso.sealed_client_secret, clientSecretPurpose(sso));
  const takesPost = Array.isArray(methods) && methods.includes("client_secret_post");
  return (takesPost ? oauth.ClientSecretPost : oauth.ClientSecretBasic)(secret);
}

/** Google may leave the scheme out of its tokens' iss. */
async function issuerAsSigned(issuer: string, reply: Response): Promise<string> {
  if (issuer !== GOOGLE) return issuer;
  const body = tryParseJson(await reply.clone().text())?.value;
  const { host } = new URL(GOOGLE);
  return isObject(body) && decodeJwt(String(body.id_token))?.claims.iss === host ? host : issuer;
}

const REASON_BY_CLAIM = new Map<unknown, SignInReason>([
  ["iss", "wrong_issuer"],
  ["aud", "wrong_audience"],
  ["azp", "wrong_audience"],
  ["nonce", "wrong_nonce"],
  ["exp", "token_expired"],
  ["nbf", "token_expired"],
  ["sub", "wrong_userinfo"],
]);
const REASON_BY_ERROR = new Map<string, SignInReason>([
  ["invalid_grant", "code_refused"],
  ["invalid_client", "client_refused"],
  ["unauthorized_client", "client_refused"],
]);

/** The library's errors carry tokens and claims, so only their own fixed words are passed on. */
async function refusingAs<Result>(fallback: SignInReason, work: () => Promise<Result>): Promise<Result> {
  try {
    return await work();
  } catch (error) {
    if (error instanceof Outage || error instanceof SignInRefusal) throw error;
    if (error instanceof oauth.AuthorizationResponseError || error instanceof oauth.ResponseBodyError) {
      const more = /^[a-z_]{1,40}$/.test(error.error) ? `Its reason is ${error.error}.` : undefined;
      throw new SignInRefusal(REASON_BY_ERROR.get(error.error) ?? "provider_refused", { more });
    }
    const isJudged =
      error instanceof oauth.OperationProcessingError || error instanceof oauth.UnsupportedOperationError;
    if (!isJudged) throw new SignInRefusal(fallback);
    const { claim, attribute } = isObject(error.cause) ? error.cause : ({} as JsonObject);
    throw new SignInRefusal(REASON_BY_CLAIM.get(claim ?? attribute) ?? fallback, { detail: error.message });
  }
}
