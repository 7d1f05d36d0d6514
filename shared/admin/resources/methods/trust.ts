import { isJwtVerifier } from "../../../identity/common/jwt-verifier.ts";
import { expectedAudience } from "../../../identity/common/verifier.ts";
import { identityType, TYPE_NAMES } from "../../../identity/registry.ts";
import type { Method } from "../../../model/configuration.ts";

// What a method trusts and expects, asked of its type.

type Configured = Pick<Method, "type" | "config">;

export function audienceOf(issuer: string, method: Method): string {
  return expectedAudience(issuer, method, identityType(method.type).verifier);
}

/** Undefined for a type whose credential is no JWT. */
export function issuerOf({ type, config }: Configured): string | undefined {
  const { verifier } = identityType(type);
  return isJwtVerifier(verifier) ? verifier.issuerOf(config) : undefined;
}

/** More than the issuer's name, which many clusters share, and all Azure tenants. */
export function whoVouches(method: Configured): string {
  const { jwks_uri } = method.config as { jwks_uri?: string };
  const { saveChecks } = identityType(method.type);
  return JSON.stringify([issuerOf(method), jwks_uri, saveChecks.whoVouches?.(method.config)]);
}

/** A list, so that a method of a type from a newer version can still be described, and so deleted. */
export const TYPES_WITH_REVIEWER: readonly string[] = TYPE_NAMES.filter(
  (type) => identityType(type).saveChecks.reviewerDestination,
);

/** Undefined for a type that takes no reviewer token. */
export function reviewerDestinationOf({ type, config }: Configured): string | undefined {
  return identityType(type).saveChecks.reviewerDestination?.(config);
}
