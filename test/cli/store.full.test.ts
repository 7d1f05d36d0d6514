import {
  CreateTableCommand,
  DescribeTableCommand,
  DescribeTimeToLiveCommand,
} from "@aws-sdk/client-dynamodb";
import { afterAll, beforeAll, expect, it } from "vitest";
import { listenOnLoopback } from "../../cli/demo/stand-ins/loopback.ts";
import { runCli } from "../support/cli.ts";
import { startDynamoDb } from "../support/dynamodb.ts";
import { AWS_ENV, awsError } from "../support/kms.ts";
import { forThisTest } from "../support/lifetime.ts";

let dynamo: Awaited<ReturnType<typeof startDynamoDb>>;

beforeAll(async () => {
  dynamo = await startDynamoDb();
});

afterAll(() => dynamo?.stop());

function init(table: string, endpoint = dynamo.url) {
  const env = { ...AWS_ENV, AWS_EC2_METADATA_DISABLED: "true", TOKENFERRY_DYNAMODB_ENDPOINT: endpoint };
  return runCli(["store", "init", "--table", table], { env });
}

it("creates a protected table with expiry, and keeps its items on a second run", async () => {
  const first = await init("fresh");
  expect(first, first.stderr).toMatchObject({ code: 0, stdout: expect.stringContaining("created") });
  expect(first.stdout).toContain("Point-in-time recovery: not offered");
  const TableName = "fresh";
  expect((await dynamo.sdk.send(new DescribeTableCommand({ TableName }))).Table).toMatchObject({
    DeletionProtectionEnabled: true,
    BillingModeSummary: { BillingMode: "PAY_PER_REQUEST" },
  });
  expect(await dynamo.sdk.send(new DescribeTimeToLiveCommand({ TableName }))).toMatchObject({
    TimeToLiveDescription: { TimeToLiveStatus: "ENABLED", AttributeName: "expires_at" },
  });

  await dynamo.openStore("fresh").commit([{ key: "config/a/b", value: "kept" }]);
  expect(await init("fresh")).toMatchObject({ code: 0, stdout: expect.stringContaining("already there") });
  expect((await dynamo.openStore("fresh").get("config/a/b")).value).toBe("kept");
});

it("turns on point-in-time recovery where it is offered, once the new table's backups are ready", async () => {
  const updates = [];
  const endpoint = await forThisTest(
    listenOnLoopback(() => async (request) => {
      const { headers } = request;
      const body = await request.text();
      if (headers.get("x-amz-target").endsWith(".DescribeContinuousBackups")) return Response.json({});
      if (!headers.get("x-amz-target").endsWith(".UpdateContinuousBackups"))
        return fetch(dynamo.url, { method: "POST", headers, body });
      const isReady = updates.push(JSON.parse(body)) > 1;
      return isReady ? Response.json({}) : awsError("ContinuousBackupsUnavailableException");
    }),
  );
  expect((await init("recoverable", endpoint.url)).stdout).toContain("Point-in-time recovery: enabled");
  expect(updates.at(-1)).toEqual({
    TableName: "recoverable",
    PointInTimeRecoverySpecification: { PointInTimeRecoveryEnabled: true },
  });
});

it("leaves somebody else's table alone", async () => {
  await dynamo.sdk.send(
    new CreateTableCommand({
      TableName: "orders",
      KeySchema: [{ AttributeName: "id", KeyType: "HASH" }],
      AttributeDefinitions: [{ AttributeName: "id", AttributeType: "S" }],
      BillingMode: "PAY_PER_REQUEST",
    }),
  );
  expect(await init("orders")).toMatchObject({ code: 2, stderr: expect.stringContaining("other keys") });
  const { TimeToLiveDescription } = await dynamo.sdk.send(
    new DescribeTimeToLiveCommand({ TableName: "orders" }),
  );
  expect(TimeToLiveDescription.TimeToLiveStatus).toBe("DISABLED");
});

it.each([
  [400, "AccessDeniedException", 1],
  [500, "InternalServerError", 4],
])("names the code of a %i, and none of its text", async (status, name, exitCode) => {
  const endpoint = await forThisTest(listenOnLoopback(() => () => awsError(name, status)));
  const { code, stderr } = await init("denied", endpoint.url);
  expect([code, stderr]).toEqual([exitCode, expect.stringContaining(name)]);
  expect(stderr).not.toContain("Said the stand-in");
});

it("names a missing setting", async () => {
  expect(await init("")).toMatchObject({ code: 2, stderr: expect.stringContaining("TOKENFERRY_TABLE") });
});
