import { expect, it } from "vitest";
import { botocoreComplaints } from "../../support/botocore.ts";
import { startLambdas } from "../../support/lambda.ts";
import { declareBlackBoxSuite } from "./suite.ts";

let lambdas: Awaited<ReturnType<typeof startLambdas>>;

async function start() {
  lambdas = await startLambdas();
  return lambdas;
}

declareBlackBoxSuite(start, { privateCa: true });

it("made no call that a function's IAM statements do not allow", () => {
  expect(lambdas.denied).toEqual([]);
});

it.each([
  ["dynamodb", () => lambdas.dynamoGate.calls, ["GetItem", "Query", "PutItem", "TransactWriteItems"]],
  ["kms", () => lambdas.kms.calls, ["GetPublicKey", "Sign"]],
])("sent only requests that botocore's model of %s accepts", (service, calls, actions) => {
  expect([...new Set(calls().map(({ action }) => action))]).toEqual(expect.arrayContaining(actions));
  expect(botocoreComplaints(service, calls())).toEqual([]);
});
