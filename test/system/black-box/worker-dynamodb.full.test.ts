import { afterAll, beforeAll } from "vitest";
import { startDynamoDb } from "../../support/dynamodb.ts";
import { startWorker } from "../../support/worker.ts";
import { declareBlackBoxSuite } from "./suite.ts";

let dynamo: Awaited<ReturnType<typeof startDynamoDb>>;
beforeAll(async () => {
  dynamo = await startDynamoDb();
});
afterAll(() => dynamo.stop());

// With neither KV nor the Durable Object bound, so that the table must do it all.
declareBlackBoxSuite(
  async () => {
    const vars = { TOKENFERRY_TABLE: await dynamo.createTable(), TOKENFERRY_DYNAMODB_ENDPOINT: dynamo.url };
    return startWorker({ vars, storeBindings: false, keySpec: "ECC_NIST_P256" });
  },
  { privateCa: false },
);
