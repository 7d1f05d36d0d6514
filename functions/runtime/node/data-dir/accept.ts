import { existsSync } from "node:fs";
import { stat } from "node:fs/promises";
import { join } from "node:path";
import type { Environment } from "../../../../shared/util/environment.ts";
import { SettingError } from "../../../../shared/util/errors.ts";
import { dataFiles } from "../data-dir.ts";
import { startReceipt } from "../level/receipt.ts";
import { FILES, type Inventory, PARTS, type Part, partsInUse, writeInventory } from "./inventory.ts";
import { lockIfEmbedded } from "./open.ts";
import { consequence, refusal } from "./refusal.ts";
import { completed, type Survey, surveyDataDir } from "./survey.ts";

/** Lets the next start take the named parts as they are. Returns what that means, in lines. */
export async function acceptParts(dataDir: string, named: Part[], env: Environment): Promise<string[]> {
  const advice = "Pass the --data-dir that tokenferry serve uses.";
  const owner = await stat(dataDir).catch(() => {
    throw new SettingError(`There is no ${dataDir}. ${advice}`);
  });
  // "Nothing to accept" in the wrong folder would pass for a replaced admin token.
  if (!PARTS.some((part) => existsSync(join(dataDir, part))))
    throw new SettingError(`${dataDir} holds none of Tokenferry's files. ${advice}`);
  if (process.getuid?.() === 0 && owner.uid !== 0)
    throw new SettingError(`Run this as the owner of ${dataDir}, who could not read files that root writes.`);

  // A named part is judged even if its setting is there: an admin's shell often has TOKENFERRY_ADMIN_TOKEN.
  const inUse = PARTS.filter((part) => named.includes(part) || partsInUse(env).includes(part));
  const unlock = await lockIfEmbedded(dataDir, inUse);
  try {
    const survey = await surveyDataDir(dataDir, inUse);
    const damaged = survey.damage.map(({ part }) => part);
    const isMalformed = (part: Part): boolean =>
      FILES.some((name) => name === part && survey.files[name].is === "malformed");
    if (damaged.some((part) => !named.includes(part) || isMalformed(part))) throw refusal(dataDir, survey);
    if (damaged.length === 0) return ["Nothing needs to be accepted."];

    const lines = damaged.map((part) => `Accepted ${part}. ${consequence(part, survey)}`);
    if (damaged.includes("store")) lines.push(...(await acceptStore(dataFiles(dataDir).store, survey)));
    await writeInventory(dataDir, inventoryWithout(damaged, survey, inUse));
    return lines;
  } finally {
    await unlock();
  }
}

async function acceptStore(directory: string, { store }: Survey): Promise<string[]> {
  const lines: string[] = [];
  if (store?.files === "broken") {
    const { salvageStore } = await import("../level/salvage.ts");
    const kept = await salvageStore(directory).catch(({ message }: Error) => {
      throw new SettingError(`${directory} could not be rebuilt: ${message}`);
    });
    lines.push(`The store's files are kept as they were in ${kept}.`);
  }
  await startReceipt(directory);
  return lines;
}

/** Forgets what the damaged parts were, and lists what is there now. */
function inventoryWithout(damaged: Part[], { inventory, files, store }: Survey, inUse: Part[]): Inventory {
  const kept: Inventory = { format: 1, ...inventory };
  for (const name of FILES) if (damaged.includes(name)) delete kept[name];
  const result = completed(kept, files, inUse);
  if (store?.files === "unmade") result.store = damaged.includes("store") ? undefined : inventory?.store;
  return result;
}
