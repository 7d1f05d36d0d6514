import { adminReach } from "../../net/address.ts";
import { callUpstream, type UpstreamCall, upstreamOutage } from "../../net/upstream.ts";
import { type CheckTrail, checkKinds, type Refusal } from "../../policy/checks.ts";
import { type Rule, regexRule, withHint } from "../../policy/rules.ts";
import { type Verifier, type VerifyContext, vouch } from "../common/verifier.ts";
import { INSTANCE_IDENTITY_ROLE, parsePrincipalArn, pathlessRoleArn } from "./arn.ts";
import type { AwsConfig } from "./config.ts";
import { checkSignedRequest } from "./request-checks.ts";
import { isPatternWithRolePath, withoutRolePath } from "./role-paths.ts";
import { readSignedRequest, type SignedRequest } from "./signed-request.ts";
import { partitionOfStsOrigin } from "./sts-hosts.ts";
import { type CallerIdentity, readCallerIdentity, readErrorCode } from "./sts-reply.ts";

const AWS_CHECKS = checkKinds({
  sts_host: "sts_host_not_allowed",
  sts_reply: "sts_rejected",
  principal: "unsupported_principal",
  partition: "wrong_partition",
  allowed_arns: "arn_not_allowed",
});

const HINT_BY_STS_ERROR = new Map([
  [
    "SignatureDoesNotMatch",
    "The request was changed after signing, or signed for another region than the host's. Send every signed header, and for a POST aws_signed_method and aws_signed_body.",
  ],
  [
    "InvalidClientTokenId",
    "STS does not know the access key, or X-Amz-Security-Token is missing, or the region is not enabled.",
  ],
  ["ExpiredToken", "The workload's AWS session has ended. Refresh its credentials before signing."],
]);

export const awsVerifier: Verifier<AwsConfig, SignedRequest> = {
  type: "aws_iam",
  credentialField: "aws_signed_url",
  readCredential: readSignedRequest,

  async verify(request, context) {
    const { method, trail } = context;
    const { origin } = request.url;
    const partition = partitionOfStsOrigin(origin);
    const endpoint = method.config.sts_endpoint;
    trail.require(
      AWS_CHECKS.sts_host,
      endpoint ? origin === new URL(endpoint).origin : partition !== undefined,
      endpoint ?? "https://sts.amazonaws.com, or a region's STS host",
      origin,
      "Sign for an expected host. For a VPC endpoint or a region that is newer than this version, set sts_endpoint.",
    );

    const caller = await askSts(request, checkSignedRequest(request, context), context);
    trail.verified = true;
    const principal = parsePrincipalArn(caller.arn);
    if (!principal) throw unsupportedPrincipal(caller.arn, trail);
    if (partition)
      trail.require(AWS_CHECKS.partition, principal.partition === partition, partition, principal.partition);

    const isSession = principal.kind === "assumed-role";
    return vouch(trail, {
      claims: {},
      claimsLength: 0,
      audience: context.audiences[0],
      workload: {
        type: "aws_iam",
        issuer: `arn:${principal.partition}:sts`,
        // The role, not the session: callers choose session names.
        subject: isSession ? pathlessRoleArn(principal) : caller.arn,
        arn: caller.arn,
        account: caller.account,
        user_id: caller.userId,
        role_name: isSession ? principal.name : undefined,
        session_name: principal.session,
      },
    });
  },

  rules: ({ allowed_arns }) => [arnRule(allowed_arns)],
};

/** The identity comes from STS's reply alone, never from the request. */
async function askSts(
  request: SignedRequest,
  headers: Record<string, string>,
  { ports, trail }: VerifyContext<AwsConfig>,
): Promise<CallerIdentity> {
  const isPost = request.method === "POST";
  const call: UpstreamCall = {
    name: "STS",
    outage: "sts_unavailable",
    url: request.url.href,
    method: request.method,
    headers: isPost ? { "content-type": "application/x-www-form-urlencoded", ...headers } : headers,
    body: isPost ? request.body : undefined,
    reach: adminReach(ports),
  };
  const reply = await callUpstream(ports.fetch, call);

  if (reply.status !== 200) {
    const code = readErrorCode(reply);
    const blamesCaller =
      [400, 401, 403].includes(reply.status) && code && !/Throttl|LimitExceeded|TooMany/.test(code);
    if (blamesCaller)
      throw trail.refusal(AWS_CHECKS.sts_reply, "accepted", code, HINT_BY_STS_ERROR.get(code));
    throw upstreamOutage(call, `answered ${reply.status}${code ? ` (${code})` : ""}`);
  }
  const caller = readCallerIdentity(reply);
  if (!caller) throw upstreamOutage(call, "did not send a caller identity");
  trail.note(AWS_CHECKS.sts_reply, true, "accepted", "accepted");
  return caller;
}

/** Refused before any rule is tried: one for a whole account would otherwise admit all of its EC2 instances. */
function unsupportedPrincipal(arn: string, trail: CheckTrail): Refusal {
  return trail.refusal(
    AWS_CHECKS.principal,
    "a session of an IAM role, or a user",
    arn,
    arn.includes(INSTANCE_IDENTITY_ROLE)
      ? "Every EC2 instance has this identity, and no rule admits it. Attach an instance profile, and sign with its role's credentials."
      : "No rule admits this kind of caller. Sign with an IAM role's credentials.",
  );
}

function arnRule(entries: string[]): Rule {
  const rule = regexRule(AWS_CHECKS.allowed_arns, entries, ({ workload }) => [
    ...new Set([workload.subject, workload.arn ?? ""]),
  ]);
  // Compared as text: as a regex, an entry without its path could admit other roles.
  const roles = new Set(entries.map(withoutRolePath));
  return {
    ...withHint(rule, () =>
      entries.some(isPatternWithRolePath)
        ? "STS does not report a role's path, so a pattern with a path never matches. Match the role's name."
        : undefined,
    ),
    matches: (arns, pace) => arns.some((arn) => roles.has(arn)) || rule.matches(arns, pace),
  };
}
