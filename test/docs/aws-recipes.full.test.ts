import { readFileSync } from "node:fs";
import { join } from "node:path";
import { decodeJwt } from "jose";
import { describe, expect, it } from "vitest";
import { startSts } from "../../cli/demo/stand-ins/sts.ts";
import { awsConsole } from "../../shared/identity/aws_iam/console.ts";
import { AWS_PARTITIONS } from "../../shared/net/aws-partitions.ts";
import { fileWith, runFenced, serve } from "../support/client-world.ts";
import { behindCloudflare } from "../support/cloudflare.ts";
import { forThisTest } from "../support/lifetime.ts";
import { awsKeys } from "../support/platforms.ts";
import { startTestService } from "../support/service.ts";
import { ACCOUNT } from "../support/workloads.ts";
import { TOOLS } from "../system/consumers/manual.ts";

const recipe = /```python\n(.*?)```/s.exec(readFileSync("docs/log-in/aws-without-the-command.md", "utf8"))[1];
const reference = readFileSync("docs/reference/types/aws_iam.md", "utf8");

/** The recipe only signs for `origin`. The stand-in plays that host inside the service's process. */
async function setUp(python: string, region: string, partition: string, origin: string) {
  const sts = await forThisTest(startSts({ region, partition }));
  const service = await forThisTest(startTestService({ hosts: { [origin]: sts.handle } }));
  const { url } = await serve(behindCloudflare(service));
  const role = `arn:${partition}:iam::${ACCOUNT}:role/ledger-etl`;
  const method = await service.client.createMethod("aws_iam", {
    allowed_arns: [role],
    expected_audience: url,
  });
  const env = {
    ...awsKeys(sts.assumeRole({ account: ACCOUNT, role: "ledger-etl" })),
    TOKENFERRY_URL: url,
    TOKENFERRY_CLIENT_ID: method.client_id,
  };
  return {
    role,
    run: (script, more) => runFenced(["-c", script], { ...env, ...more }, { command: [python] }),
  };
}

// Debian's botocore is old enough to prefer the global endpoint.
describe.each([
  ["Debian's", "/usr/bin/python3"],
  ["conda-forge's", join(TOOLS, "bin/python3")],
])("the Python recipe, with %s botocore and behind Cloudflare", (_source, python) => {
  it.each([
    ["a variable", "eu-west-1", "aws", "https://sts.eu-west-1.amazonaws.com"],
    ["the profile", "cn-north-1", "aws-cn", "https://sts.cn-north-1.amazonaws.com.cn"],
  ])("logs in with the region from %s", async (place, region, partition, origin) => {
    const { role, run } = await setUp(python, region, partition, origin);
    const { code, stdout, stderr } = await run(
      recipe,
      place === "a variable"
        ? { AWS_REGION: region }
        : { AWS_CONFIG_FILE: fileWith(`[default]\nregion = ${region}`) },
    );
    expect(code, stderr).toBe(0);
    expect(decodeJwt(JSON.parse(stdout).cv_jwt).workload.subject).toBe(role);
  });
});

it("the Python recipe would be turned away without its User-Agent", async () => {
  const { run } = await setUp("/usr/bin/python3", "us-east-1", "aws", "https://sts.us-east-1.amazonaws.com");
  expect((await run(recipe.replace('"User-Agent"', '"X-Other"'), {})).stderr).toContain("HTTP Error 403");
});

it.each(AWS_PARTITIONS)(
  "the page and the console's script have the domain of $name",
  ({ name, regionPrefix, domain }) => {
    expect(reference).toContain(
      `| \`${name}\` | ${regionPrefix ? `\`${regionPrefix}*\`` : "All others"} | \`${domain}\` |`,
    );
    const config = { allowed_arns: [`arn:${name}:iam::${ACCOUNT}:role/etl`] };
    expect(awsConsole.credentialSteps("https://id.example.com", config).script).toContain(
      `"https://sts.$AWS_REGION.${domain}"`,
    );
  },
);
