import type { Method } from "../../model/configuration.ts";
import type { CheckTrail } from "../../policy/checks.ts";
import type { Rule } from "../../policy/rules.ts";
import type { Services } from "../../services.ts";
import type { JsonObject } from "../../util/json.ts";

export type TypeName = "k8s_sa" | "aws_iam" | "gcp_iam" | "azure_msi" | "oidc_generic" | "spiffe";

/** The `workload` claim of an issued token. */
export interface Workload {
  type: TypeName;
  issuer: string;
  subject: string;
  [attribute: string]: string | undefined;
}

interface Proof {
  workload: Workload;
  /** For custom claim rules. */
  claims: JsonObject;
  /** Of their JSON text, which bounds the work of looking through them. */
  claimsLength: number;
  /** Present when the credential may be used only once. */
  singleUse?: { content: string; expiresAt: number } | undefined;
}

declare const vouchedFor: unique symbol;

/** What policy accepts. Decoding a credential never yields one. */
export type VerifiedIdentity = Proof & { readonly [vouchedFor]: true };

/** The last step of every verifier, and for verifiers alone. */
export function vouch(trail: CheckTrail, proof: Proof): VerifiedIdentity {
  trail.refuseIfAnyFailed();
  return proof as VerifiedIdentity;
}

export interface VerifyContext<Config> {
  services: Services;
  method: Method<Config>;
  /** The credential must name one of these. */
  audiences: string[];
  trail: CheckTrail;
  /** When several methods look at one credential: what one of them has worked out already. */
  sharedWork?: Map<string, unknown> | undefined;
}

/** Does a piece of work once for all the methods that look at this login's credential. */
export function onceForLogin<Result>(
  { sharedWork }: Pick<VerifyContext<unknown>, "sharedWork">,
  nameOf: () => string,
  work: () => Result,
): Result {
  if (!sharedWork) return work();
  const name = nameOf();
  if (!sharedWork.has(name)) sharedWork.set(name, work());
  return sharedWork.get(name) as Result;
}

export interface Verifier<Config = unknown, Credential = unknown> {
  type: TypeName;
  /** The login field whose presence selects this type. */
  credentialField: string;
  /** Judges shape alone, before any method is loaded. */
  readCredential(body: JsonObject): Credential;
  /** Throws a Refusal, or an Outage when it cannot tell. */
  verify(credential: Credential, context: VerifyContext<Config>): Promise<VerifiedIdentity>;
  rules(config: Config): Rule[];
}

export function textOrUndefined(value: unknown): string | undefined {
  return typeof value === "string" ? value : undefined;
}
