import {
  CLOUD_OPTION_NAMES,
  type CloudOption,
  type CloudOptions,
  type Handover,
  handoverFor,
} from "../../shared/consumers/handover.ts";
import { decodeJwt } from "../../shared/jwt/decode.ts";
import { usageError } from "../command.ts";

/** The flags of one cloud, or with no name those of all. */
export function cloudFlags<Cloud extends string = "">(
  cloud?: Cloud,
): Record<Extract<CloudOption, `${Cloud}${string}`>, { type: "string" }> {
  const names = CLOUD_OPTION_NAMES.filter((name) => name.startsWith(cloud ?? ""));
  return Object.fromEntries(names.map((name) => [name, { type: "string" }])) as Record<
    CloudOption,
    { type: "string" }
  >;
}

export const GOOGLE_HELP = `  --google-provider NAME         projects/N/locations/global/workloadIdentityPools/P/providers/P
  --google-service-account MAIL  Act as this service account
  --google-token-url URL         Google's token service (default https://sts.googleapis.com/v1/token)`;

export function handoverFromFlags(values: CloudOptions): Handover | undefined {
  return handoverFor(values, (option, problem) => usageError(`--${option} ${problem}`));
}

/**
 * With the token's jti, which leads from CloudTrail to the login's log line. The AWS CLI caches credentials by
 * role and session name, so with one name a job could get the session, and the tags, of the job before.
 */
export function defaultSessionName(token: string): string {
  return `tokenferry-${decodeJwt(token)?.claims.jti}`;
}
