import { ASYMMETRIC_ALGORITHMS } from "../jwt/key-set.ts";
import type { Binding } from "../model/configuration.ts";
import type { Confirmation } from "../model/token-claims.ts";
import { RequestError } from "../util/errors.ts";
import { asChallengeText } from "../util/text.ts";
import { DpopError, type DpopProof, PROOF_REPLAYED, verifyDpopProof } from "./dpop.ts";

export type Scheme = "Bearer" | "DPoP";

export interface PresentedToken {
  scheme: Scheme;
  token: string;
}

/** A request that carries one of our tokens, as far as binding is concerned. */
export interface TokenRequest {
  method: string;
  urls: string[];
  authorization: string | null | undefined;
  dpop: string | null | undefined;
  certificateThumbprint: string | undefined;
}

const ALGS = `algs="${ASYMMETRIC_ALGORITHMS.join(" ")}"`;

/** A token that does not do, with the WWW-Authenticate header of RFC 6750 and RFC 9449. */
export function rejection(
  scheme: Scheme,
  code: "invalid_token" | "invalid_dpop_proof" | "insufficient_scope",
  message: string,
  scopes?: readonly string[],
): RequestError {
  const parameters = [`error="${code}"`, `error_description="${asChallengeText(message)}"`];
  if (scopes) parameters.push(`scope="${asChallengeText(scopes.join(" "))}"`);
  if (scheme === "DPoP") parameters.push(ALGS);
  const status = code === "insufficient_scope" ? 403 : 401;
  return new RequestError(status, code, message, {
    "www-authenticate": `${scheme} ${parameters.join(", ")}`,
  });
}

export function readAuthorization(header: TokenRequest["authorization"]): PresentedToken {
  const [, scheme, token] = /^(Bearer|DPoP) +(\S+)$/i.exec(header ?? "") ?? [];
  if (scheme && token) return { scheme: scheme.toLowerCase() === "dpop" ? "DPoP" : "Bearer", token };
  // No error code: the caller may not have known that a token is needed (RFC 6750, section 3.1).
  throw new RequestError(401, "unauthorized", "Send a token: Authorization: Bearer <token>", {
    "www-authenticate": `Bearer, DPoP ${ALGS}`,
  });
}

export function bindingsOf(cnf: Confirmation | undefined): Binding[] {
  return [
    ...(cnf?.jkt === undefined ? [] : ["dpop" as const]),
    ...(cnf?.["x5t#S256"] === undefined ? [] : ["mtls" as const]),
  ];
}

export interface HolderPolicy {
  required: readonly Binding[];
  nowMs: number;
  /** True only the first time. */
  useOnce(proof: DpopProof): boolean | Promise<boolean>;
}

/** Throws unless the request proves each thing that a verified token is bound to. */
export async function proveHolder(
  cnf: Confirmation | undefined,
  { scheme, token }: PresentedToken,
  request: TokenRequest,
  { required, nowMs, useOnce }: HolderPolicy,
): Promise<void> {
  const bindings = bindingsOf(cnf);
  const missing = required.find((binding) => !bindings.includes(binding));
  if (missing)
    throw rejection(
      missing === "dpop" ? "DPoP" : scheme,
      "invalid_token",
      `The token must be bound by ${missing}.`,
    );
  if (bindings.includes("mtls") && cnf?.["x5t#S256"] !== request.certificateThumbprint) {
    throw rejection(
      scheme,
      "invalid_token",
      "The token is bound to a client certificate that this connection did not present.",
    );
  }
  if (!bindings.includes("dpop")) {
    if (scheme === "DPoP")
      throw rejection(scheme, "invalid_token", "The token is not bound to a DPoP key. Send it as a Bearer.");
    return;
  }

  if (scheme !== "DPoP")
    throw rejection(
      "DPoP",
      "invalid_token",
      "The token is bound to a key. Send it with the DPoP scheme and a proof.",
    );
  const proof = await verifyDpopProof(request.dpop ?? "", { ...request, nowMs, accessToken: token }).catch(
    (error: unknown) => {
      throw error instanceof DpopError ? rejection(scheme, "invalid_dpop_proof", error.message) : error;
    },
  );
  if (proof.jkt !== cnf?.jkt)
    throw rejection(scheme, "invalid_token", "The token is bound to another key than the proof's.");
  if (!(await useOnce(proof))) throw rejection(scheme, "invalid_dpop_proof", PROOF_REPLAYED);
}
