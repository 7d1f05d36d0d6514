import type { Context, MiddlewareHandler } from "hono";
import type { TokenClaims } from "./claims.ts";
import { TokenError, type TokenVerifier } from "./verifier.ts";

export interface MiddlewareOptions {
  scopes?: readonly string[] | ((c: Context) => readonly string[]);
  /** Reads the verified client certificate from your platform. Without it, certificate-bound tokens are refused. */
  certificateThumbprint?: (c: Context) => string | undefined | Promise<string | undefined>;
}

export type TokenEnv = { Variables: { token: TokenClaims } };

/** Hono middleware. Handlers behind it find the claims in `c.get("token")`. */
export function requireToken(
  verifier: TokenVerifier,
  { scopes, certificateThumbprint }: MiddlewareOptions = {},
): MiddlewareHandler<TokenEnv> {
  return async (c, next) => {
    const demands = {
      scopes: typeof scopes === "function" ? scopes(c) : scopes,
      certificateThumbprint: await certificateThumbprint?.(c),
    };
    try {
      c.set("token", await verifier.verify(c.req.raw, demands));
    } catch (error) {
      if (error instanceof TokenError) return error.response();
      throw error;
    }
    return next();
  };
}
