import { expect, it } from "vitest";
import { startStandIns } from "../../../cli/demo/stand-ins/all.ts";
import { adminCli } from "../../support/admin-cli.ts";
import { comparable, populate } from "../../support/backups.ts";
import { startDynamoDb } from "../../support/dynamodb.ts";
import { AWS_ENV } from "../../support/kms.ts";
import { forThisTest } from "../../support/lifetime.ts";
import { startTestService } from "../../support/service.ts";
import { startWorker } from "../../support/worker.ts";

it("moves all configuration from LevelDB to DynamoDB, to KV, and back", { timeout: 300_000 }, async () => {
  const shared = { TOKENFERRY_SECRET: "s".repeat(32) };
  const dynamo = await forThisTest(startDynamoDb());
  const table = {
    ...AWS_ENV,
    TOKENFERRY_TABLE: await dynamo.createTable(),
    TOKENFERRY_DYNAMODB_ENDPOINT: dynamo.url,
  };
  const service = await forThisTest(startTestService({ env: shared }));
  const standIns = await forThisTest(startStandIns());
  const { methods } = await populate({
    ...standIns,
    service,
    client: service.client,
    issuer: service.issuer,
  });
  const original = (await adminCli(service)("backup")).stdout;

  let backup = original;
  for (const start of [
    () => startTestService({ env: { ...shared, ...table } }),
    () => startWorker({ vars: shared }),
    () => startTestService({ env: shared }),
  ]) {
    const target = await forThisTest(start());
    const cli = adminCli(target);
    expect((await cli("restore -", { input: backup })).stdout).toContain("The restore is complete");
    backup = (await cli("backup")).stdout;
    expect(comparable(backup)).toEqual(comparable(original));
    const [reviewed] = methods;
    expect(
      await target.client.verdict(
        reviewed,
        await reviewed.workload.credential({ ...standIns, issuer: target.issuer }),
      ),
    ).toBe("200");
  }
});
