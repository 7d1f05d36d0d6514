import { execFile } from "node:child_process";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { SIGNING_FORMS } from "../../../../cli/demo/stand-ins/aws-workload.ts";
import { startSts } from "../../../../cli/demo/stand-ins/sts.ts";
import { startTestService } from "../../../support/service.ts";
import { ACCOUNT } from "../../../support/workloads.ts";

// Needs Debian's python3-boto3, which only the system's own Python sees.
const PYTHON = "/usr/bin/python3";
const SIGNER = fileURLToPath(new URL("sign_with_botocore.py", import.meta.url));

const world = {};

beforeAll(async () => {
  world.sts = await startSts({ region: "eu-west-1" });
  world.service = await startTestService();
  world.method = await world.service.client.createMethod("aws_iam", {
    sts_endpoint: world.sts.url,
    allowed_arns: [`arn:aws:iam::${ACCOUNT}:role/ledger-etl`, `arn:aws:iam::${ACCOUNT}:user/deploy`],
  });
});

afterAll(async () => {
  await world.service?.stop();
  await world.sts?.stop();
});

describe.each(SIGNING_FORMS)("botocore's %s", (form) => {
  async function verdict(credentials) {
    const { sts, service, method } = world;
    const job = { ...credentials, form, endpoint: sts.url, region: sts.region, audience: service.issuer };
    const { stdout } = await promisify(execFile)(PYTHON, [SIGNER, JSON.stringify(job)]);
    return service.client.verdict(method, JSON.parse(stdout));
  }

  const role = () => world.sts.assumeRole({ account: ACCOUNT, role: "ledger-etl" });

  it("logs in with a role's session", async () => {
    expect(await verdict(role())).toBe("200");
  });

  it("logs in with a user's key", async () => {
    expect(await verdict(world.sts.createUser({ account: ACCOUNT, name: "deploy" }))).toBe("200");
  });

  it("is rejected by STS when the secret is wrong", async () => {
    expect(await verdict({ ...role(), secretAccessKey: "wrong" })).toBe("401 sts_rejected");
  });
});
