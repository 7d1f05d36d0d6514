import { createRemoteJWKSet, customFetch, errors, jwtVerify } from "jose";
import type { DpopProof } from "../binding/dpop.ts";
import {
  type PresentedToken,
  proveHolder,
  readAuthorization,
  rejection,
} from "../binding/presented-token.ts";
import { type Binding, TOKEN_FORMATS, type TokenFormat } from "../model/configuration.ts";
import { parseSpiffeId } from "../model/spiffe-id.ts";
import { headerTypeOf } from "../model/token-claims.ts";
import { USER_AGENT } from "../net/upstream.ts";
import { JWKS_MAX_AGE_SECONDS } from "../signing/key-schedule.ts";
import { RequestError } from "../util/errors.ts";
import { isObject } from "../util/json.ts";
import { withoutTrailingSlash } from "../util/text.ts";
import type { TokenClaims } from "./claims.ts";
import { rememberProofsInMemory } from "./proof-memory.ts";

export type Fetch = (url: string, init: RequestInit) => Promise<Response>;

export interface VerifierOptions {
  /** Tokenferry's public URL. */
  issuer: string;
  /** Your app connection's audience. */
  audience: string;
  /** Your app connection's `token_format`. Default: `access_token`. */
  tokenFormat?: TokenFormat;
  /** Refuses tokens that lack these bindings. A binding that a token has is always enforced. */
  requireBinding?: Binding[];
  /** Your API's URL as callers write it, for DPoP. Set it behind a proxy. Default: the request's own origin. */
  publicUrl?: string;
  /** Asks Tokenferry on every request whether the token is still active. This fetch must add your API's own token. */
  introspectWith?: Fetch;
  /** Returns true only the first time that it sees an id. Default: this process's memory. Share one among instances. */
  useProofOnce?: (id: string, validUntilSeconds: number) => boolean | Promise<boolean>;
  clockToleranceSeconds?: number;
  /** For the JWKS. */
  fetch?: Fetch;
  now?: () => number;
}

export interface Demands {
  /** The token must have every one. */
  scopes?: readonly string[] | undefined;
  /** Of the client certificate that your platform verified: see `certificateThumbprint`. Never from a caller's header. */
  certificateThumbprint?: string | undefined;
}

/** The request does not get in. `response()` is the answer that the RFCs ask for. */
export class TokenError extends Error {
  readonly status: number;
  readonly code: string;
  readonly headers: Record<string, string>;

  constructor({
    status,
    code,
    message,
    headers,
  }: Pick<TokenError, "status" | "code" | "message" | "headers">) {
    super(message);
    this.name = "TokenError";
    this.status = status;
    this.code = code;
    this.headers = headers;
  }

  response(): Response {
    return Response.json(
      { error: this.code, error_description: this.message },
      { status: this.status, headers: { "cache-control": "no-store", ...this.headers } },
    );
  }
}

export interface TokenVerifier {
  /** Returns the token's claims, or throws a TokenError. It does not read the body. */
  verify(request: Pick<Request, "method" | "url" | "headers">, demands?: Demands): Promise<TokenClaims>;
}

export function createVerifier(options: VerifierOptions): TokenVerifier {
  const {
    audience,
    tokenFormat = "access_token",
    requireBinding = [],
    introspectWith,
    clockToleranceSeconds = 30,
    now = Date.now,
  } = options;
  // jose skips the check of an audience that is undefined, as an unset variable would be.
  if (!options.issuer || !audience) throw new TypeError("createVerifier needs an issuer and an audience.");
  if (!TOKEN_FORMATS.includes(tokenFormat))
    throw new TypeError(`tokenFormat must be one of ${TOKEN_FORMATS.join(", ")}.`);
  const issuer = withoutTrailingSlash(options.issuer);
  const useProofOnce = options.useProofOnce ?? rememberProofsInMemory(now);
  const keys = createRemoteJWKSet(new URL(`${issuer}/.well-known/jwks.json`), {
    cacheMaxAge: JWKS_MAX_AGE_SECONDS * 1000,
    cooldownDuration: 10_000,
    headers: { "user-agent": USER_AGENT },
    ...(options.fetch && { [customFetch]: options.fetch }),
  });

  async function readClaims({ scheme, token }: PresentedToken): Promise<TokenClaims> {
    try {
      const { payload } = await jwtVerify<TokenClaims>(token, keys, {
        issuer,
        audience,
        typ: headerTypeOf(tokenFormat),
        algorithms: ["RS256", "ES256"],
        requiredClaims: ["exp", "iat", "sub", "client_id", "jti"],
        clockTolerance: clockToleranceSeconds,
        currentDate: new Date(now()),
      });
      if (tokenFormat === "jwt_svid" && !parseSpiffeId(payload.sub))
        throw new errors.JWTClaimValidationFailed("sub is no SPIFFE ID", payload, "sub");
      return payload;
    } catch (error) {
      const problem = tokenProblem(error);
      throw problem ? rejection(scheme, "invalid_token", problem) : error;
    }
  }

  async function verify(
    request: Pick<Request, "method" | "url" | "headers">,
    { scopes = [], certificateThumbprint }: Demands,
  ): Promise<TokenClaims> {
    const { method, headers } = request;
    const authorization = headers.get("authorization");
    const presented = readAuthorization(authorization);
    const claims = await readClaims(presented);

    const url = options.publicUrl
      ? withoutTrailingSlash(options.publicUrl) + new URL(request.url).pathname
      : request.url;
    const policy = {
      required: requireBinding,
      nowMs: now(),
      useOnce: (proof: DpopProof) => useProofOnce(proof.replayId, proof.validUntil),
    };
    await proveHolder(
      claims.cnf,
      presented,
      { method, urls: [url], authorization, dpop: headers.get("dpop"), certificateThumbprint },
      policy,
    );

    if (introspectWith && !(await isActive(introspectWith, issuer, presented.token))) {
      throw rejection(presented.scheme, "invalid_token", "The token is no longer active.");
    }
    const held = claims.scope.split(" ");
    if (scopes.every((scope) => held.includes(scope))) return claims;
    throw rejection(
      presented.scheme,
      "insufficient_scope",
      "The token lacks a scope that this needs.",
      scopes,
    );
  }

  return {
    async verify(request, demands = {}) {
      // Node's own request is the API's mistake, which must not look like an outage.
      if (typeof request?.headers?.get !== "function")
        throw new TypeError("verify needs a Fetch API Request, whose headers are a Headers object.");
      return verify(request, demands).catch((cause: unknown) => {
        if (cause instanceof RequestError) throw new TokenError(cause);
        // We could not tell, which is not the caller's fault and no reason to let it in.
        const outage = {
          status: 503,
          code: "temporarily_unavailable",
          message: "The token could not be checked.",
          headers: { "retry-after": "2" },
        };
        throw Object.assign(new TokenError(outage), { cause });
      });
    },
  };
}

/** Undefined when the fault is not the token's, as when the JWKS cannot be fetched. */
function tokenProblem(error: unknown): string | undefined {
  if (error instanceof errors.JWTExpired) return "The token has expired.";
  if (error instanceof errors.JWTClaimValidationFailed)
    return `The token's ${error.claim} is not what this API expects.`;
  const faultsOfTheToken = [
    errors.JWSInvalid,
    errors.JWTInvalid,
    errors.JOSEAlgNotAllowed,
    errors.JOSENotSupported,
    errors.JWKSNoMatchingKey,
    errors.JWKSMultipleMatchingKeys,
    errors.JWSSignatureVerificationFailed,
  ];
  return faultsOfTheToken.some((kind) => error instanceof kind)
    ? "The token is malformed, or not signed by the issuer."
    : undefined;
}

async function isActive(fetch: Fetch, issuer: string, token: string): Promise<boolean> {
  const reply = await fetch(`${issuer}/oauth/introspect`, {
    method: "POST",
    headers: { "content-type": "application/x-www-form-urlencoded", "user-agent": USER_AGENT },
    body: new URLSearchParams({ token }).toString(),
    redirect: "manual",
    signal: AbortSignal.timeout(5000),
  });
  const body: unknown = await reply.json();
  if (reply.status !== 200 || !isObject(body)) throw new Error(`Introspection answered ${reply.status}.`);
  return body.active === true;
}
