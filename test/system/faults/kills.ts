import { rm } from "node:fs/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { dataFiles } from "../../../functions/runtime/node/data-dir.ts";
import { LevelStore } from "../../../functions/runtime/node/level-store.ts";
import { createAdminWriter, mustSave } from "./admin-writer.ts";
import { makeScratchDir, tableSettings } from "./deployment.ts";
import { internalErrors, isSuccess } from "./reply-checks.ts";
import { startServeProcess } from "./serve-process.ts";
import { lostWrites, readConfiguration } from "./store-checks.ts";

export const STORES = ["embedded", "DynamoDB"];
const WRITERS = 4;
const MAX_WRITES_EACH = 500;

/** Kills the server at a random moment while several admins write. Returns their replies. */
async function writeUntilKilled(server, writer, random) {
  const killAfter = writer.acknowledged.length + 3 + random.below(10);
  const replies = [];
  let killing: Promise<void>;
  async function keepWriting() {
    for (let n = 0; n < MAX_WRITES_EACH; n++) {
      const reply = await writer.write(server);
      replies.push(reply);
      if (!isSuccess(reply)) return;
      // Half the time at once, when a write that was acknowledged too early would still be in memory.
      if (writer.acknowledged.length >= killAfter)
        killing ??= random.fraction() < 0.5 ? server.kill() : sleep(random.below(30)).then(server.kill);
    }
  }
  await Promise.all(Array.from({ length: WRITERS }, keepWriting));
  await (killing ?? server.kill());
  return replies;
}

async function readEmbedded(dataDir: string) {
  const store = await LevelStore.open(dataFiles(dataDir).store);
  return readConfiguration(store).finally(() => store.close());
}

/** Each start but the first is on what the kill before it left behind. */
export async function runKills(dynamoDb, random, { store, kills }) {
  const dataDir = await makeScratchDir();
  const table = store === "DynamoDB" ? await dynamoDb.createTable() : undefined;
  const replies = [];
  const log = [];
  let writer: ReturnType<typeof createAdminWriter>;
  try {
    for (let n = 0; n < kills; n++) {
      const server = await startServeProcess(dataDir, table && tableSettings(table, dynamoDb.url));
      writer ??= createAdminWriter(
        random,
        (await mustSave(server, "POST", "/app-connections", { name: "a" })).id,
      );
      replies.push(...(await writeUntilKilled(server, writer, random)));
      log.push(...server.log);
    }
    const stored = await (table ? readConfiguration(dynamoDb.openStore(table)) : readEmbedded(dataDir));
    const cut = replies.filter(({ status }) => status === "cut").length;
    const failed = replies.filter((reply) => !isSuccess(reply) && reply.status !== "cut");
    return {
      store,
      kills,
      cut,
      acknowledged: writer.acknowledged,
      stored,
      violations: {
        exercised: cut >= kills ? [] : ["a kill cut no write short"],
        writes: lostWrites(writer.acknowledged, stored),
        errors: [...failed.map(({ status }) => `a write was answered ${status}`), ...internalErrors(log)],
      },
    };
  } finally {
    await rm(dataDir, { recursive: true, force: true });
  }
}
