import { join } from "node:path";
import * as v from "valibot";
import { type Environment, variable } from "../../../../shared/util/environment.ts";
import { parseJsonAs, readFileIfThere, writePrivateFile } from "../private-files.ts";

export const FILES = ["signing-keys.json", "secret", "admin-token"] as const;
export const PARTS = ["store", ...FILES, "inventory"] as const;
export type KeptFile = (typeof FILES)[number];
/** Something in the data directory that is judged on its own, by its name there. */
export type Part = (typeof PARTS)[number];

export function isPart(name: string): name is Part {
  return (PARTS as readonly string[]).includes(name);
}

/** The setting that takes each part's place. */
export const SETTINGS = {
  store: "TOKENFERRY_TABLE",
  "signing-keys.json": "TOKENFERRY_KMS_KEY_IDS",
  secret: "TOKENFERRY_SECRET",
  "admin-token": "TOKENFERRY_ADMIN_TOKEN",
} as const;

export function partsInUse(env: Environment): Part[] {
  return PARTS.filter((part) => part === "inventory" || !variable(env, SETTINGS[part]));
}

/** In place of a fingerprint: the part was never here, because its setting was given. */
export const BY_SETTING = "setting";
export const STORE_IS_HERE = "here";

const entry = v.optional(v.string());
const inventorySchema = v.strictObject({
  format: v.literal(1),
  store: v.optional(v.picklist([STORE_IS_HERE, BY_SETTING])),
  /** The kid of the newest key. Older ones may leave the file. */
  "signing-keys.json": entry,
  /** SHA-256, as is the token's. */
  secret: entry,
  "admin-token": entry,
});

/** What the data directory held at the last start that succeeded. A part that is not listed may still be made. */
export type Inventory = v.InferOutput<typeof inventorySchema>;

export async function readInventory(dataDir: string): Promise<Inventory | "missing" | "unreadable"> {
  const bytes = await readFileIfThere(join(dataDir, "inventory"));
  return bytes ? (parseJsonAs(inventorySchema, bytes) ?? "unreadable") : "missing";
}

export function writeInventory(dataDir: string, inventory: Inventory): Promise<void> {
  return writePrivateFile(join(dataDir, "inventory"), `${JSON.stringify(inventory, null, 2)}\n`);
}
