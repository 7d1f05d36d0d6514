import * as v from "valibot";
import { checkIssuerUrl } from "../../functions/runtime/settings.ts";
import { variable } from "../../shared/util/environment.ts";
import { line, matching, type Schema } from "../../shared/util/schema.ts";
import { DNS_LABEL, DNS_SUBDOMAIN, IMAGE_REFERENCE } from "../../shared/webhook/names.ts";
import { usageError } from "../command.ts";

export const namespaceName = matching(
  DNS_LABEL,
  "must be a namespace: lower-case letters, digits and hyphens.",
);
export const accountName = matching(
  DNS_SUBDOMAIN,
  "must be one service account: lower-case letters, digits, hyphens and dots.",
);
export const imageName = matching(IMAGE_REFERENCE, "must be an image, such as example/tokenferry:1.", 512);
export const audienceText = line(1024);

export function requiredFlag<Output>(
  flag: string,
  schema: Schema<Output>,
  value: string | undefined,
): Output {
  if (value === undefined) throw usageError(`${flag} is required. See --help.`);
  const result = v.safeParse(schema, value, { abortEarly: true });
  if (!result.success) throw usageError(`${flag} ${result.issues[0].message}`);
  return result.output;
}

export function optionalFlag<Output>(
  flag: string,
  schema: Schema<Output>,
  value: string | undefined,
): Output | undefined {
  return value === undefined ? undefined : requiredFlag(flag, schema, value);
}

/** Spelt as the service spells its own issuer, since the two are compared as audiences. */
export function serviceUrlFlag(value: string | undefined): string {
  if (value !== undefined) return checkIssuerUrl("--url", value.trim());
  const url = variable(process.env, "TOKENFERRY_URL");
  if (url) return checkIssuerUrl("TOKENFERRY_URL", url);
  throw usageError("Set TOKENFERRY_URL, or pass --url, to the service's URL: https://id.example.com");
}
