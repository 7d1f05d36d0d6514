import { cookieHeader, signedIn } from "../../support/console.ts";
import { mustSave } from "./admin-writer.ts";
import { tableSettings } from "./deployment.ts";
import { STORES } from "./kills.ts";
import { largestConfigs, methodBody } from "./largest/records.ts";
import { startProbedWorld } from "./probed-world.ts";

const MAX_GROWTH_MB = 40;

/** Each path, with a text that its reply must have. Those that find nothing go through every record. */
const READS = {
  "/workload-identity/audit?limit=1&resource=method": '"next_cursor":"',
  "/workload-identity/audit?limit=1000&action=update": '"before":{',
  "/workload-identity/audit?actor=nobody": '"items":[]',
  "/workload-identity/methods?limit=1000": '"next_cursor":"',
  "/workload-identity/methods?q=nothing": '"items":[]',
  "/workload-identity/approvals?limit=1000": '"before":{',
  "/workload-identity/backup": '"next_cursor":"',
  "/console/audit?action=update": "Update method",
  "/console/audit?actor=nobody": "No entries match",
  "/console/methods?health=unused": "row-link",
  "/console/approvals": "Update method",
};

/** Methods of 1 MB, as many edits of one, and as many held edits. */
async function fill(world, records: number) {
  const connection = await world.save("/app-connections", { name: "app" });
  const config = largestConfigs(world)["1,000 long entries"];
  let method: { id: number };
  for (let n = 0; n < records; n++) method = await world.save("/methods", methodBody({ connection }, config));
  const path = `/methods/${method.id}`;
  for (let n = 0; n < records; n++) await mustSave(world.server, "PATCH", path, { description: `${n}` });

  const [{ headers }] = [await world.newAdmin(), await world.newAdmin()];
  await mustSave(world.server, "PATCH", "/settings", { dual_control: true });
  for (let n = 0; n < records; n++) {
    const reply = await fetch(`${world.server.url}/workload-identity${path}`, {
      method: "PATCH",
      headers,
      body: '{"tags":[]}',
    });
    await reply.arrayBuffer();
  }
}

async function measureReads(env, records: number) {
  const world = await startProbedWorld(env);
  const { server } = world;
  try {
    await fill(world, records);
    const { cookies } = await signedIn(server);
    const headers = { ...world.asAdmin, cookie: cookieHeader(cookies) };
    const found = {};
    for (const [path, says] of Object.entries(READS)) {
      await server.ask("watchMemory");
      const reply = await fetch(server.url + path, { headers });
      const isExpected = (await reply.text()).includes(says) && reply.status === 200;
      found[path] = {
        growth: await server.ask("memoryGrowth"),
        miss: !isExpected && `answered ${reply.status}, without ${says}`,
      };
    }
    return found;
  } finally {
    await world.stop();
  }
}

/** How much live memory each list takes, on each store, when its records are as large as they may be. */
export async function runLargeReads(dynamoDb, { records, maxGrowthMb = MAX_GROWTH_MB }) {
  const byStore = [];
  for (const store of STORES) {
    const env = store === "DynamoDB" ? tableSettings(await dynamoDb.createTable(), dynamoDb.url) : {};
    byStore.push([store, await measureReads(env, records[store])]);
  }
  return Object.keys(READS).map((path) => {
    const each = (describe) => byStore.flatMap(([store, found]) => describe(found[path], store) || []);
    return {
      label: `\`${path.replace("/workload-identity", "")}\``,
      growth: Object.fromEntries(byStore.map(([store, found]) => [store, found[path].growth])),
      violations: {
        memory: each(({ growth }, store) => growth > maxGrowthMb && `${store}: ${Math.round(growth)} MB`),
        exercised: each(({ miss }, store) => miss && `${store}: ${miss}`),
      },
    };
  });
}
