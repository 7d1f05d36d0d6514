import { describe, expect, it } from "vitest";
import { startDynamoDb } from "../../support/dynamodb.ts";
import { forThisTest } from "../../support/lifetime.ts";
import { runLargeReads } from "./large-reads.ts";
import { judgeHolds, measuring, runLargestInputs } from "./largest/run.ts";
import { startProbedWorld } from "./probed-world.ts";
import { violationsOf } from "./report.ts";

// The quick form of the largest inputs and lists of `npm run faults`: fewer records, and CPU time alone.

const LONG_MS = 900_000;
/** Twice the goal, because even CPU time doubles on a shared host. A parser that is not linear takes seconds. */
const HOLD_ON_ANY_MACHINE_MS = 500;

describe("every check holds", () => {
  it("for every route at its largest inputs", { timeout: LONG_MS }, async () => {
    expect(
      (await runLargestInputs({ crowd: 2, clocks: ["cpuMs"], maxMs: HOLD_ON_ANY_MACHINE_MS })).flatMap(
        violationsOf,
      ),
    ).toEqual([]);
  });

  it("for lists of large records, on each store", { timeout: LONG_MS }, async () => {
    const results = await runLargeReads(await forThisTest(startDynamoDb()), {
      records: { embedded: 24, DynamoDB: 16 },
      maxGrowthMb: 22,
    });
    expect(
      results.flatMap((result) => violationsOf(result).map((line) => `${result.label}: ${line}`)),
    ).toEqual([]);
  });
});

describe("a check fails", () => {
  it("when the process is held, a case misses its work, or a route has no case", async () => {
    const { server } = await forThisTest(startProbedWorld());
    const cases = [];
    // After each look at the probe, the process spins for 300 ms.
    const ask = (question: string) => server.ask(question).finally(() => server.ask("spin", 300));
    await measuring({ ...server, ask }, cases)("GET /healthz", "held", 200);
    await measuring(server, cases)("GET /metrics", "with no token", 200);
    const routes = ["GET /healthz", "GET /metrics", "GET /new"];
    expect(judgeHolds(cases, routes, ["cpuMs"]).flatMap(violationsOf)).toEqual([
      expect.stringMatching(/^holds: GET \/healthz, held: cpuMs is \d+$/),
      "exercised: GET /new has no case",
      expect.stringContaining("exercised: GET /metrics, with no token: answered 401, not 200"),
    ]);
  });
});
