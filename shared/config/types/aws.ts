import * as v from "valibot";
import { invalidField } from "../../errors.ts";
import { callUpstream, type UpstreamCall, upstreamOutage } from "../../net/upstream.ts";
import { STANDARD_BODY } from "../../verify/aws/signed-request.ts";
import { readErrorCode } from "../../verify/aws/sts-reply.ts";
import { isPatternWithRolePath, withoutRolePath } from "../../verify/aws.ts";
import { type Constraint, regexConstraint, requirePin } from "../pinning.ts";
import { type Prefix, regexPrefixes } from "../regex-prefixes.ts";
import { ruleList } from "../rule-fields.ts";
import { fields } from "../schema.ts";
import { AWS } from "../shared-issuers.ts";
import { audienceField, checkUrl, type TypeSettings, url } from "../type-settings.ts";

const schema = fields({
  allowed_arns: ruleList(
    "Regexes, one of which must match the caller's whole ARN. A role's ARN matches its sessions.",
  ),
  sts_endpoint: v.optional(url("The only STS origin to accept. Default: any of AWS's own.")),
  ...audienceField,
});

export type AwsConfig = v.InferOutput<typeof schema>;

function constraints({ allowed_arns }: AwsConfig): Constraint[] {
  return regexConstraint("allowed_arns", "arn", allowed_arns);
}

export const awsSettings: TypeSettings<AwsConfig> = {
  schema,
  constraints,

  async check(config, deployment) {
    const { sts_endpoint } = config;
    checkUrl("sts_endpoint", sts_endpoint, deployment);
    if (sts_endpoint && new URL(sts_endpoint).href !== `${new URL(sts_endpoint).origin}/`) {
      throw invalidField(
        "config.sts_endpoint",
        "must be an origin, with no path or query: https://sts.eu-west-1.amazonaws.com",
      );
    }
    await requirePin(AWS, constraints(config));
  },

  probe: ({ config }, { fetch, allowLoopback }) => ({
    name: "sts",
    expected: "STS declines an unsigned request",
    async run() {
      const url = `${new URL(config.sts_endpoint ?? "https://sts.amazonaws.com").origin}/?${STANDARD_BODY}`;
      const call: UpstreamCall = {
        name: "STS",
        outage: "sts_unavailable",
        url,
        reach: { private: true, loopback: allowLoopback },
      };
      const reply = await callUpstream(fetch, call);
      const code = readErrorCode(reply);
      if (reply.status !== 403 || !code)
        throw upstreamOutage(call, `answered ${reply.status}, and not as STS does`);
      return `403 ${code}`;
    },
  }),

  async warnings({ config }) {
    const warnings: string[] = [];
    for (const [index, entry] of config.allowed_arns.entries()) {
      if (warnings.length < 10) warnings.push(...(await entryWarning(entry, index)));
    }
    return warnings;
  },
};

function leavesRoleOpen({ text, whole }: Prefix): boolean {
  return !whole && text.includes(":sts::") && !/:(assumed-role\/[^/]+|federated-user)\//.test(text);
}

async function entryWarning(entry: string, index: number): Promise<string[]> {
  const name = `allowed_arns[${index}]`;
  const role = withoutRolePath(entry);
  if (role) return [`${name} has a role path, which STS does not report. It matches as ${role}.`];
  if (isPatternWithRolePath(entry)) {
    return [
      `${name} is a pattern with a role path. STS does not report paths, so it never matches: match the role's name.`,
    ];
  }
  if ((await regexPrefixes(entry)).some(leavesRoleOpen)) {
    return [
      `${name} can be satisfied by a session's name, which the caller chooses. Match the role instead: arn:aws:iam::<account>:role/<pattern>`,
    ];
  }
  if (/:root\$?$/.test(entry))
    return [
      `${name} matches the root user alone, not the whole account. For every role, end it with :role/.*`,
    ];
  if (entry.includes(":instance-profile/"))
    return [`${name} is an instance profile, which never matches. Use its role's ARN.`];
  return [];
}
