import { hostedIssuerName } from "../../jwt/hosted-issuers.ts";
import { algorithmsFor, importKey, type KeySetFormat } from "../../jwt/key-set.ts";
import { type KeySettings, pastedKeys } from "../../jwt/key-source.ts";
import { describeSkipped, faultyKeys, sizeFlawOf, withoutFlawed } from "../../jwt/skipped-keys.ts";
import type { Method } from "../../model/configuration.ts";
import type { Platform } from "../../model/platform.ts";
import { adminReach, upstreamUrlProblem } from "../../net/address.ts";
import type { Constraint } from "../../policy/review/constraints.ts";
import type { Population } from "../../policy/review/open-rules.ts";
import type { SharedIssuer } from "../../policy/review/pinning.ts";
import { invalidField } from "../../util/errors.ts";
import type { JsonObject } from "../../util/json.ts";
import { withoutTrailingSlash } from "../../util/text.ts";
import { checkCa } from "./private-ca.ts";
import type { VerifierPorts } from "./verifier.ts";

export type Deployment = Pick<Platform, "issuer" | "allowLoopback" | "trustsPrivateCa">;

/** How one identity type's `config` is judged, once its schema has taken it. Saving uses no network. */
export interface SaveChecks<Config = unknown> {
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
  /** Those that say that the rules admit very many, beside what `populations` finds. */
  widthWarnings?(config: Config): string[];
  /** What the method holds that stops working on a known date, beside its CA. */
  expiries?(method: Method<Config>, ports: Pick<VerifierPorts, "sealer">): Promise<Expiry[]>;
  /** Fills in what follows from the deployment, before `check`. */
  complete?(config: Config, deployment: Deployment): Config;
  /** What tells apart those who vouch under one issuer's name. A change of it gets a warning. */
  whoVouches?(config: Config): string | undefined;
  /** Of a type that takes `reviewer_token`: where that is sent. It is sealed for this destination alone. */
  reviewerDestination?(config: Config): string;
  /** How `check` on the admin API reaches this method's upstream. Undefined fetches its keys. */
  probe?(method: Method<Config>, ports: VerifierPorts): Probe | undefined;
}

export interface Expiry {
  what: string;
  atMs: number;
  /** What follows from its end, and what to do. */
  advice: string;
  /** For what need not end at all. It gets a warning however far off the end is. */
  isAvoidable?: boolean;
}

export interface Probe {
  name: string;
  expected: string;
  /** Says what it found, or throws an Outage. It adds to `warnings` what is amiss but does not fail it. */
  run(warnings: string[]): Promise<string>;
}

export function checkUrl(field: string, value: string | undefined, deployment: Deployment): void {
  const problem = value && upstreamUrlProblem(value, adminReach(deployment));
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

/** A key that was damaged in pasting would otherwise show only as a bad signature. */
export async function checkKeysImport(
  field: string,
  document: JsonObject | undefined,
  format: KeySetFormat,
): Promise<void> {
  for (const key of pastedKeys(document, format).keys) {
    await importKey(key, algorithmsFor(key)[0] ?? "").catch(() => {
      throw invalidField(`config.${field}`, "holds a damaged key. Paste it again, whole.");
    });
  }
}

/** It imports no key, because a list of methods calls it for each, and `checkKeysImport` has. */
export async function skippedKeyWarnings(
  field: string,
  document: JsonObject | undefined,
  format: KeySetFormat,
): Promise<string[]> {
  const set = await withoutFlawed(pastedKeys(document, format), sizeFlawOf);
  return describeSkipped(faultyKeys(set)).map((sentence) => `${field}: ${sentence}`);
}

export async function checkKeySettings(
  { jwks, jwks_uri, ca_cert_pem }: KeySettings,
  deployment: Deployment,
  alternativesToCa = "Paste the keys in jwks, or set jwks_uri to a URL with a publicly trusted certificate",
): Promise<void> {
  if (jwks && jwks_uri) throw invalidField("config.jwks_uri", "cannot be set together with jwks. Keep one.");
  if (!hostedIssuerName(deployment.issuer, jwks_uri ?? "")) checkUrl("jwks_uri", jwks_uri, deployment);
  await checkKeysImport("jwks", jwks, "jwks");
  if (ca_cert_pem) await checkCa(ca_cert_pem, deployment.trustsPrivateCa, alternativesToCa);
}
