import { adminReach } from "../../net/address.ts";
import { defaultStsOrigin } from "../../net/aws-partitions.ts";
import { callUpstream, type UpstreamCall, upstreamOutage } from "../../net/upstream.ts";
import { regexConstraint } from "../../policy/review/constraints.ts";
import { ANY_NAME, type Population } from "../../policy/review/open-rules.ts";
import { type SharedIssuer, startingWith } from "../../policy/review/pinning.ts";
import { type Prefix, regexPrefixes } from "../../policy/review/regex-prefixes.ts";
import { invalidField } from "../../util/errors.ts";
import { checkUrl, type SaveChecks } from "../common/save-checks.ts";
import { INSTANCE_IDENTITY_ROLE, parsePrincipalArn } from "./arn.ts";
import type { AwsConfig } from "./config.ts";
import { isPatternWithRolePath, withoutRolePath } from "./role-paths.ts";
import { STANDARD_BODY } from "./signed-request.ts";
import { readErrorCode } from "./sts-reply.ts";

const AWS: SharedIssuer = {
  name: "AWS",
  pins: new Map([["arn", startingWith(/^arn:aws[a-z-]*:(iam|sts)::\d{12}:/)]]),
  cure: "Start every entry with arn:aws:iam::<your 12-digit account>: as plain text.",
};

/** The start of an account's ARNs, unless what follows is the start of one role's name. */
const WIDE_ACCOUNT = /arn:(aws[a-z-]*):[^:]+::(\d{12}):(?!(assumed-)?role\/\w)/g;
const MAX_WIDE_ACCOUNTS = 10;

/** A session is admitted by its role's ARN or by its own. */
function rolesOfWideAccounts({ allowed_arns }: AwsConfig): Population[] {
  const accounts = new Map<string, string>();
  for (const [, partition = "", account = ""] of allowed_arns.join(" ").matchAll(WIDE_ACCOUNT)) {
    if (accounts.set(account, partition).size === MAX_WIDE_ACCOUNTS) break;
  }
  return [...accounts].flatMap(([account, partition]) =>
    [
      ANY_NAME.map((role) => `arn:${partition}:iam::${account}:role/${role}`),
      ANY_NAME.map((role) => `arn:${partition}:sts::${account}:assumed-role/${role}/${role}`),
    ].map((arn) => ({ name: `every role of the account ${account}`, examples: { arn } })),
  );
}

export const awsSaveChecks: SaveChecks<AwsConfig> = {
  constraints: ({ allowed_arns }) => regexConstraint("allowed_arns", "arn", allowed_arns),
  sharedIssuer: () => AWS,
  populations: rolesOfWideAccounts,

  canBeSubject(value) {
    const arn = parsePrincipalArn(value);
    return arn !== undefined && (arn.kind !== "role" || arn.path === "/");
  },

  async check({ sts_endpoint }, deployment) {
    checkUrl("sts_endpoint", sts_endpoint, deployment);
    if (sts_endpoint && new URL(sts_endpoint).href !== `${new URL(sts_endpoint).origin}/`) {
      throw invalidField(
        "config.sts_endpoint",
        "must be an origin, with no path or query: https://sts.eu-west-1.amazonaws.com",
      );
    }
  },

  probe: ({ config }, ports) => ({
    name: "sts",
    expected: "STS declines an unsigned request",
    async run() {
      const endpoint = config.sts_endpoint ?? defaultStsOrigin(config.allowed_arns[0] ?? "");
      const url = `${new URL(endpoint).origin}/?${STANDARD_BODY}`;
      const call: UpstreamCall = {
        name: "STS",
        outage: "sts_unavailable",
        url,
        reach: adminReach(ports),
      };
      const reply = await callUpstream(ports.fetch, call);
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
  if (entry.includes(INSTANCE_IDENTITY_ROLE))
    return [
      `${name} is the identity that every EC2 instance has, which never logs in. Use the role of the instance's profile.`,
    ];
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
