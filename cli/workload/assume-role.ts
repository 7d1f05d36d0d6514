import { call, isTransient, type Reply, retryAfterMs } from "../../client/call.ts";
import { LoginError } from "../../client/index.ts";
import type { Expiring } from "../../client/token-cache.ts";
import { proxyAwareFetch } from "../../outbound/fetch.ts";
import { readErrorCode, xmlText } from "../../shared/identity/aws_iam/sts-reply.ts";
import { decodeJwt } from "../../shared/jwt/decode.ts";
import { excerpt } from "../../shared/util/redaction.ts";
import { showInvisible } from "../../shared/util/text.ts";

interface RoleRequest {
  RoleArn: string;
  RoleSessionName: string;
  DurationSeconds?: string;
}

export interface RoleCredentials extends Expiring {
  AccessKeyId: string;
  SecretAccessKey: string;
  SessionToken: string;
}

const PASSING_FAULTS = ["Throttling", "IDPCommunicationError"];

/** In our own words: STS's can quote the token. */
const CURES = new Map([
  [
    "InvalidIdentityToken",
    "The account needs an OIDC provider with this issuer and audience, and AWS must be able to fetch its keys. If the audience is not the one for AWS, pass --resource.",
  ],
  [
    "AccessDenied",
    "The role must exist, and its trust policy must name this subject. For session tags it must allow sts:TagSession, and for a source identity sts:SetSourceIdentity.",
  ],
  [
    "ValidationError",
    "Check --duration-seconds against the role's maximum, and the session tags in a dry run.",
  ],
  ["PackedPolicyTooLarge", "The session tags are too large together."],
  ["RegionDisabledException", "Activate STS in this region, or set AWS_REGION to another."],
]);

/** AssumeRoleWithWebIdentity, which needs no signature. */
export async function assumeRole(sts: URL, request: RoleRequest, token: string): Promise<RoleCredentials> {
  const form = {
    Action: "AssumeRoleWithWebIdentity",
    Version: "2011-06-15",
    ...request,
    WebIdentityToken: token,
  };
  const reply = await call(proxyAwareFetch(process.env), "STS", sts, {
    method: "POST",
    body: new URLSearchParams(form),
  });
  if (reply.status !== 200) throw failureOf(reply, token);
  const [AccessKeyId, SecretAccessKey, SessionToken, expiration] = [
    "AccessKeyId",
    "SecretAccessKey",
    "SessionToken",
    "Expiration",
  ].map((name) => xmlText(reply.text, name)?.trim());
  const expiresAt = Date.parse(expiration ?? "");
  if (AccessKeyId && SecretAccessKey && SessionToken && expiresAt)
    return { AccessKeyId, SecretAccessKey, SessionToken, expiresAt };
  throw new LoginError(
    "configuration",
    `${sts.origin} answered, and not as STS does. Check AWS_ENDPOINT_URL_STS.`,
  );
}

function failureOf(reply: Reply, token: string): LoginError {
  const code = readErrorCode(reply) ?? "";
  const fact = `STS answered ${`${reply.status} ${code}`.trim()}.`;
  if (isTransient(reply) || PASSING_FAULTS.includes(code))
    return new LoginError("unavailable", fact, { retryAfterMs: retryAfterMs(reply) });
  const claims = decodeJwt(token)?.claims ?? {};
  const shown = ["iss", "aud", "sub"].map(
    (name) => `${name} ${showInvisible(excerpt(String(claims[name]), 300))}`,
  );
  return new LoginError(
    "refused",
    [fact, CURES.get(code) ?? [], `The token has ${shown.join(", ")}`].flat().join("\n"),
  );
}
