import { join } from "node:path";
import { dataFiles, SECRET_FORM } from "../data-dir.ts";
import { inspectStore, type StoreState } from "../level/inspect.ts";
import {
  BY_SETTING,
  FILES,
  type Inventory,
  type KeptFile,
  type Part,
  readInventory,
  SETTINGS,
  STORE_IS_HERE,
} from "./inventory.ts";
import { type FileState, readKeptFile } from "./kept-files.ts";

interface Damage {
  part: Part;
  problem: string;
}

export interface Survey {
  /** Undefined before the first start, and in a directory from a version that kept none. */
  inventory: Inventory | undefined;
  files: Record<KeptFile, FileState>;
  /** Undefined when the store is not in use. */
  store: StoreState | undefined;
  /** Whether there is no inventory, although a start has gone all the way here. */
  needsAdoption: boolean;
  damage: Damage[];
}

/** Compares the parts that are in use with what the directory is known to have held. It only reads. */
export async function surveyDataDir(dataDir: string, inUse: Part[]): Promise<Survey> {
  const listed = await readInventory(dataDir);
  const inventory = typeof listed === "string" ? undefined : listed;
  const files = await readKeptFiles(dataDir, inUse);
  const storePath = dataFiles(dataDir).store;
  const store = inUse.includes("store") ? await inspectStore(storePath) : undefined;

  // Without an inventory, the parts vouch for each other. Version 0.1.0 made the store, the secret, the keys and
  // the token, in that order, and only then wrote to the store. One file alone may be meant for a first start,
  // and so may several, if one is still to be made.
  const hasSeveralFiles = FILES.filter((name) => files[name].is !== "missing").length > 1;
  const token = files["admin-token"];
  const hasMadeToken = hasSeveralFiles && token.is === "sound" && token.isOurToken === true;
  const hasEveryFile = FILES.every((name) => !inUse.includes(name) || files[name].is !== "missing");
  const hasMadeKeys = hasSeveralFiles && hasEveryFile && files["signing-keys.json"].is !== "missing";
  const needsAdoption =
    !inventory && (hasMadeToken || store?.files === "written" || store?.files === "broken");

  function problemOf(part: Part): string | undefined {
    const path = join(dataDir, part);
    if (part === "inventory")
      return listed === "unreadable" ? `${path} is damaged, or was written by a newer version.` : undefined;
    const missing = inventory
      ? `${path} is missing.`
      : `${path} is missing. If earlier starts had ${SETTINGS[part]} instead, set that again.`;
    if (part === "store") {
      const wasMade = inventory ? inventory.store === STORE_IS_HERE : hasMadeToken || hasMadeKeys;
      if (store?.problem || !wasMade || store?.files !== "unmade") return store?.problem;
      return inventory ? missing : `${missing} If this is the first start, run the command below.`;
    }
    const known = inventory?.[part] === BY_SETTING ? undefined : inventory?.[part];
    const file = files[part];
    if (file.is === "sound") {
      // Instances on one table copy a key file from each other, and the table tells when they disagree.
      const isShared = part === "signing-keys.json" && !store;
      if (isShared || known === undefined || file.fingerprints.includes(known)) return undefined;
      return changed(path, part, known);
    }
    if (file.is === "malformed") return malformed(path, part);
    return known !== undefined || needsAdoption ? missing : undefined;
  }

  const damage = inUse.flatMap((part) => {
    const problem = problemOf(part);
    return problem ? [{ part, problem }] : [];
  });
  return { inventory, files, store, needsAdoption, damage };
}

export async function readKeptFiles(dataDir: string, inUse: Part[]): Promise<Survey["files"]> {
  const states = FILES.map(async (name) => {
    const state = await readKeptFile(dataDir, name).catch((error: unknown): FileState => {
      if (inUse.includes(name)) throw error;
      return { is: "malformed" };
    });
    return [name, state];
  });
  return Object.fromEntries(await Promise.all(states));
}

/** `inventory`, with every part that it did not list yet. */
export function completed(
  inventory: Inventory | undefined,
  files: Survey["files"],
  inUse: Part[],
): Inventory {
  const result: Inventory = { format: 1, ...inventory };
  result.store = inUse.includes("store") ? STORE_IS_HERE : (result.store ?? BY_SETTING);
  for (const name of FILES) {
    const file = files[name];
    if ((result[name] ?? BY_SETTING) !== BY_SETTING) continue;
    if (file.is === "sound") result[name] = file.fingerprints.at(-1);
    else if (!inUse.includes(name)) result[name] = BY_SETTING;
  }
  return result;
}

function changed(path: string, name: KeptFile, known: string): string {
  return name === "signing-keys.json"
    ? `${path} lacks ${known}, the newest key that it has held.`
    : `${path} is not what it was at the last start.`;
}

function malformed(path: string, name: KeptFile): string {
  return name === "signing-keys.json"
    ? `${path} is damaged, or was written by a newer version. If you edited it, it must still be plain JSON, with no comma after the last key.`
    : `${path} must hold ${SECRET_FORM}.`;
}
