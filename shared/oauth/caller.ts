import { consume, markFor } from "../activity/single-use.ts";
import {
  type PresentedToken,
  proveHolder,
  rejection,
  type TokenRequest,
} from "../binding/presented-token.ts";
import { adminAudience, grantedScopes } from "../model/audiences.ts";
import type { Services } from "../services.ts";
import { type ActiveToken, findActiveToken, type OwnToken } from "./token-status.ts";

export interface WorkloadCaller extends Pick<OwnToken, "claims" | "origin"> {
  scopes: string[];
}

/** A workload that calls Tokenferry itself, with a token from Tokenferry. Revocation and binding are enforced. */
export async function authenticateWorkload(
  services: Services,
  presented: PresentedToken,
  request: TokenRequest,
): Promise<WorkloadCaller> {
  const { issuer, store, now } = services;
  const active = await findActiveToken(services, presented.token);
  if (active?.claims.aud !== adminAudience(issuer)) {
    throw rejection(
      presented.scheme,
      "invalid_token",
      `The token is not active, or its audience is not ${adminAudience(issuer)}`,
    );
  }
  if (!active.isAccessToken) {
    throw rejection(
      presented.scheme,
      "invalid_token",
      "Only an access token is taken here. Set the connection's token_format to access_token.",
    );
  }
  const { claims, origin, connection } = active;
  await proveHolder(claims.cnf, presented, request, {
    required: connection.require_binding,
    nowMs: now(),
    useOnce: async (proof) =>
      consume(store, await markFor("proof", proof.replayId, proof.validUntil), crypto.randomUUID()),
  });
  return { claims, origin, scopes: scopesInForce(services, active) };
}

/** The token's scopes that its method still grants. */
export function scopesInForce({ issuer }: Services, { claims, method, connection }: ActiveToken): string[] {
  const granted = grantedScopes(issuer, method, connection);
  return claims.scope.split(" ").filter((scope) => granted.includes(scope));
}
