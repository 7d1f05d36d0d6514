import { cpus } from "node:os";
import { parseArgs } from "node:util";
import { startDynamoDb } from "../../support/dynamodb.ts";
import { startProxiedDeployment } from "./deployment.ts";
import { runKills, STORES } from "./kills.ts";
import { runLargeReads } from "./large-reads.ts";
import { runLargestInputs } from "./largest/run.ts";
import { FAULTS, faultsOf, UPSTREAMS } from "./misbehaviours.ts";
import { FLOODS } from "./overload/floods.ts";
import { runFlood } from "./overload/run.ts";
import { createRandom } from "./random.ts";
import {
  HOLD_COLUMNS,
  KILL_COLUMNS,
  MEMORY_COLUMNS,
  OVERLOAD_COLUMNS,
  startTable,
  UPSTREAM_COLUMNS,
  violationsOf,
} from "./report.ts";
import { createTraffic } from "./traffic.ts";
import { healthyLoad, runUpstreamFault } from "./upstream-fault.ts";

/** Six seconds of load, so that each fault outlasts the five for which methods are cached. */
const ROUNDS = 17;
const KILLS = 20;
const PARTS = [...UPSTREAMS, "kills", "inputs", "memory", "overload"];

const { values } = parseArgs({
  options: { seed: { type: "string", default: "1" }, only: { type: "string" }, fault: { type: "string" } },
});
const { only, fault: onlyFault } = values;
if (!/^\d+$/.test(values.seed) || (only && !PARTS.includes(only)) || (onlyFault && !FAULTS[onlyFault])) {
  console.error(`Options: --seed N, --only ${PARTS.join("|")}, --fault ${Object.keys(FAULTS).join("|")}`);
  process.exit(2);
}
// Leaving through exit ends the server and DynamoDB Local too.
for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => process.exit(130));

const random = createRandom(Number(values.seed));
const results = [];

async function breakUpstreams(dynamoDb, upstreams: string[]) {
  const deployment = await startProxiedDeployment(dynamoDb);
  try {
    const traffic = await createTraffic(deployment, random);
    await healthyLoad(traffic, ROUNDS);
    const printRow = startTable(UPSTREAM_COLUMNS);
    for (const upstream of upstreams) {
      const healthy = await healthyLoad(traffic, ROUNDS);
      for (const fault of faultsOf(upstream).filter((each) => each === (onlyFault ?? each))) {
        results.push(
          await runUpstreamFault(deployment, traffic, random, { upstream, fault, rounds: ROUNDS, healthy }),
        );
        printRow(results.at(-1));
      }
    }
  } finally {
    await deployment.stop();
  }
}

async function killServers(dynamoDb) {
  const printRow = startTable(KILL_COLUMNS);
  for (const store of STORES) {
    results.push(await runKills(dynamoDb, random, { store, kills: KILLS }));
    printRow(results.at(-1));
  }
}

async function sendLargestInputs() {
  const printRow = startTable(HOLD_COLUMNS);
  for (const result of await runLargestInputs({ crowd: 100, clocks: ["cpuMs", "wallMs"] })) {
    results.push(result);
    printRow(result);
  }
}

async function readLargeRecords(dynamoDb) {
  const printRow = startTable(MEMORY_COLUMNS);
  // Fewer on DynamoDB Local, which is slow with records of this size.
  for (const result of await runLargeReads(dynamoDb, { records: { embedded: 100, DynamoDB: 40 } })) {
    results.push(result);
    printRow(result);
  }
}

async function overload() {
  const printRow = startTable(OVERLOAD_COLUMNS);
  for (const flood of FLOODS) {
    results.push(await runFlood(flood));
    printRow(results.at(-1));
  }
}

async function withDynamoDb(run) {
  const dynamoDb = await startDynamoDb();
  await run(dynamoDb).finally(() => dynamoDb.stop());
}

console.log(`Seed ${values.seed}, Node ${process.version}, ${cpus().length} × ${cpus()[0]?.model}`);
const parts = only ? [only] : onlyFault ? UPSTREAMS : PARTS;
const upstreams = UPSTREAMS.filter((upstream) => parts.includes(upstream));
if (upstreams.length > 0) await withDynamoDb((dynamoDb) => breakUpstreams(dynamoDb, upstreams));
if (parts.includes("kills")) await withDynamoDb(killServers);
if (parts.includes("inputs")) await sendLargestInputs();
if (parts.includes("memory")) await withDynamoDb(readLargeRecords);
if (parts.includes("overload")) await overload();

const violations = results.flatMap((result) =>
  violationsOf(result)
    .slice(0, 10)
    .map(
      (line) =>
        `${result.label ?? `${result.upstream ?? result.store}, ${result.fault ?? "kills"}`}: ${line}`,
    ),
);
if (results.length === 0) violations.push("Nothing ran: this upstream has no such fault.");
console.log(`\n${violations.join("\n") || "Every check passed."}`);
process.exitCode = violations.length > 0 ? 1 : 0;
