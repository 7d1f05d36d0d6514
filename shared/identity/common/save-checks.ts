import * as v from "valibot";
import { hostedIssuerName } from "../../jwt/hosted-issuers.ts";
import type { KeySettings } from "../../jwt/key-source.ts";
import type { Method } from "../../model/configuration.ts";
import { upstreamUrlProblem } from "../../net/address.ts";
import type { Population } from "../../policy/review/open-rules.ts";
import type { Constraint, SharedIssuer } from "../../policy/review/pinning.ts";
import { customClaimRules } from "../../policy/review/rule-fields.ts";
import type { Platform, Services } from "../../services.ts";
import { invalidField } from "../../util/errors.ts";
import { described, flag, line, type Schema, wholeNumber } from "../../util/schema.ts";
import { withoutTrailingSlash } from "../../util/text.ts";
import { checkKeysImport, pastedKeySet } from "./key-fields.ts";

export type Deployment = Pick<Platform, "issuer" | "allowLoopback" | "trustsPrivateCa">;

/** How one identity type's `config` is judged. Saving uses no network. */
export interface TypeSettings<Config = unknown> {
  schema: Schema<Config>;
  /** The rules, as they are written. */
  constraints(config: Config): Constraint[];
  /** The issuer, if it serves strangers too. One of the rules must then name an owner. */
  sharedIssuer?(config: Config): SharedIssuer | undefined;
  /** Rules that admit all of one of these get a warning. */
  populations?(config: Config): Population[];
  /** False for a value that no credential can present to the regexes. By default, any can be. */
  canBeSubject?(value: string, config: Config): boolean;
  /** Refuses what the schema cannot see: conflicts between fields, unsafe URLs, a lack of rules. */
  check(config: Config, deployment: Deployment): Promise<void>;
  warnings(method: Method<Config>): string[] | Promise<string[]>;
  /** Fills in what follows from the deployment, before `check`. */
  complete?(config: Config, deployment: Deployment): Config;
  /** How `check` on the admin API reaches this method's upstream. Undefined fetches its keys. */
  probe?(method: Method<Config>, services: Services): Probe | undefined;
}

export interface Probe {
  name: string;
  expected: string;
  /** Says what it found, or throws an Outage. */
  run(): Promise<string>;
}

export function url(description: string): Schema<string> {
  return described(line(2048), description);
}

export const audienceField = {
  expected_audience: v.optional(
    described(line(1024), "The audience that the credential must name, compared whole."),
  ),
};

export const jwtFields = {
  ...audienceField,
  jwks: v.optional(pastedKeySet("jwks", "The issuer's public keys, in place of fetching them.")),
  jwks_uri: v.optional(url("Where the issuer's keys are, in place of discovery.")),
  custom_claim_rules: v.optional(customClaimRules),
  max_token_age_seconds: v.optional(described(wholeNumber(1), "Refuses a token whose iat is older.")),
  single_use: v.optional(described(flag, "Lets each token log in once.")),
};

export function checkUrl(field: string, value: string | undefined, { allowLoopback }: Deployment): void {
  const problem = value && upstreamUrlProblem(value, { private: true, loopback: allowLoopback });
  if (problem) throw invalidField(`config.${field}`, `${problem}.`);
}

/** An issuer is only a name until it is called, for discovery or as an API server. */
export function checkIssuer(field: string, issuer: string, isCalled: boolean, deployment: Deployment): void {
  const refuse = (problem: string): Error => invalidField(`config.${field}`, problem);
  if (withoutTrailingSlash(issuer) === deployment.issuer)
    throw refuse("is Tokenferry itself. Its own tokens are never exchanged.");
  if (issuer.includes("/.well-known/"))
    throw refuse("must be the token's iss claim. Leave out /.well-known/ and what follows.");
  if (!isCalled || hostedIssuerName(deployment.issuer, issuer)) return;
  checkUrl(field, issuer, deployment);
  if (issuer.includes("?")) throw refuse("must not have a query.");
}

export async function checkKeySettings(
  { jwks, jwks_uri }: KeySettings,
  deployment: Deployment,
): Promise<void> {
  if (jwks && jwks_uri) throw invalidField("config.jwks_uri", "cannot be set together with jwks. Keep one.");
  if (!hostedIssuerName(deployment.issuer, jwks_uri ?? "")) checkUrl("jwks_uri", jwks_uri, deployment);
  await checkKeysImport("jwks", jwks, "jwks");
}

export function requireSomeRule(rules: unknown[], fields: string): void {
  if (rules.length === 0)
    throw invalidField(
      "config",
      `has no rule, so it would admit anyone. Set ${fields} or custom_claim_rules.`,
    );
}
