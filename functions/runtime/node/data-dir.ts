import { mkdir } from "node:fs/promises";
import { join } from "node:path";
import { randomSecret } from "../../../shared/util/digest.ts";
import { SettingError } from "../../../shared/util/errors.ts";
import { readTextFile, writePrivateFile } from "./private-files.ts";

export const DEFAULT_DATA_DIR = ".tokenferry";

export interface DataFiles {
  store: string;
  signingKeys: string;
  adminToken: string;
  secret: string;
}

export function dataFiles(dataDir: string): DataFiles {
  return {
    store: join(dataDir, "store"),
    signingKeys: join(dataDir, "signing-keys.json"),
    adminToken: join(dataDir, "admin-token"),
    secret: join(dataDir, "secret"),
  };
}

export async function makeDataDir(dataDir: string): Promise<void> {
  await mkdir(dataDir, { recursive: true, mode: 0o700 }).catch(({ code }: NodeJS.ErrnoException) => {
    throw new SettingError(
      `The data directory ${dataDir} cannot be made (${code}). Pass another --data-dir.`,
    );
  });
}

export const SECRET_FORM = "one line of at least 32 ASCII characters, with no spaces";

/** Undefined unless the text has that form. */
export function secretIn(text: string): string | undefined {
  return /^[!-~]{32,}$/.exec(text.trim())?.[0];
}

/** The secret in a file, which is made on first use. `openDataDir` has refused a file that went missing since. */
export async function keptSecret(path: string, prefix = ""): Promise<{ value: string; isNew: boolean }> {
  const text = await readTextFile(path);
  if (text === undefined) {
    const value = prefix + randomSecret();
    await writePrivateFile(path, `${value}\n`);
    return { value, isNew: true };
  }
  const value = secretIn(text);
  if (!value) throw new SettingError(`${path} must hold ${SECRET_FORM}.`);
  return { value, isNew: false };
}
