import { rm } from "node:fs/promises";
import { join } from "node:path";
import { type DeployedKeys, nameOf } from "../../../../shared/model/signing-key.ts";
import type { Environment } from "../../../../shared/util/environment.ts";
import { canonicalJson } from "../../../../shared/util/json.ts";
import { isoTime } from "../../../../shared/util/time.ts";
import type { Ports } from "../backends.ts";
import { dataFiles, makeDataDir } from "../data-dir.ts";
import {
  BY_SETTING,
  FILES,
  type Inventory,
  type Part,
  partsInUse,
  SETTINGS,
  writeInventory,
} from "./inventory.ts";
import { refusal } from "./refusal.ts";
import { completed, readKeptFiles, type Survey, surveyDataDir } from "./survey.ts";

/** How often the inventory catches up with `tokenferry keys rotate`, or with a write of its own that failed. */
const UPDATE_MS = 5000;

export interface OpenDataDir {
  notices: string[];
  /** Call once every file has been made. From then on, a start without one of them is refused. */
  keepInventory(deployedKeys: DeployedKeys): Promise<void>;
  close(): Promise<void>;
}

/** Instances on one table may share a data directory, so only the embedded store is locked. */
export async function lockIfEmbedded(dataDir: string, inUse: Part[]): Promise<() => Promise<void>> {
  if (!inUse.includes("store")) return async () => undefined;
  return (await import("../level/lock.ts")).lockStore(dataFiles(dataDir).store);
}

/** Refuses a damaged directory before anything in it is opened, made or changed. */
export async function openDataDir(
  dataDir: string,
  env: Environment,
  { log, now }: Ports,
): Promise<OpenDataDir> {
  const inUse = partsInUse(env);
  await makeDataDir(dataDir);
  const unlock = await lockIfEmbedded(dataDir, inUse);
  const survey = await prepare(dataDir, inUse).catch(async (error: unknown) => {
    await unlock();
    throw error;
  });

  let saved = survey.inventory;
  let lastFailure: string | undefined;
  let update = async (): Promise<void> => undefined;
  let updating = Promise.resolve();
  let timer: NodeJS.Timeout | undefined;

  /** A directory may be read-only or full, and the service needs no inventory in order to run. */
  async function save(inventory: Inventory): Promise<void> {
    if (saved && canonicalJson(inventory) === canonicalJson(saved)) return;
    try {
      await writeInventory(dataDir, inventory);
      saved = inventory;
    } catch (error) {
      const { message } = error as Error;
      if (message !== lastFailure)
        log({ event: "inventory_not_written", time: isoTime(now()), detail: message });
      lastFailure = message;
    }
  }

  return {
    notices: switchNotices(dataDir, survey, inUse),
    async keepInventory(deployedKeys) {
      const inventory = completed(survey.inventory, await readKeptFiles(dataDir, inUse), inUse);
      update = async () => {
        const newest = inUse.includes("signing-keys.json") ? (await deployedKeys()).at(-1) : undefined;
        await save(newest ? { ...inventory, "signing-keys.json": nameOf(newest) } : inventory);
      };
      await update();
      timer = setInterval(() => {
        updating = updating.then(update);
      }, UPDATE_MS).unref();
    },
    async close() {
      clearInterval(timer);
      await updating.then(update).finally(unlock);
    },
  };
}

async function prepare(dataDir: string, inUse: Part[]): Promise<Survey> {
  const survey = await surveyDataDir(dataDir, inUse);
  if (survey.damage.length > 0) throw refusal(dataDir, survey);
  // An empty inventory tells the next start that what this one did not get to make was never there.
  if (survey.store && !survey.inventory && !survey.needsAdoption)
    await writeInventory(dataDir, { format: 1 });
  // LevelDB writes this before its first manifest is safely on the disk.
  if (survey.store?.files === "unmade") await rm(join(dataFiles(dataDir).store, "CURRENT"), { force: true });
  return survey;
}

/** A setting that was left out by mistake must not be made up for in silence. */
function switchNotices(dataDir: string, { inventory, files, store }: Survey, inUse: Part[]): string[] {
  return (["store", ...FILES] as const)
    .filter((part) => inUse.includes(part) && inventory?.[part] === BY_SETTING)
    .filter((part) => (part === "store" ? store?.files === "unmade" : files[part].is === "missing"))
    .map(
      (part) =>
        `Earlier starts had ${SETTINGS[part]}, and this one does not, so it has made a new ${join(dataDir, part)}. If that is a mistake, set it again and restart.`,
    );
}
