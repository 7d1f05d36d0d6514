import { open, readFile, rename, rm } from "node:fs/promises";
import { dirname } from "node:path";
import * as v from "valibot";
import { SettingError } from "../../../shared/util/errors.ts";
import { decodeText } from "../../../shared/util/text.ts";

/** Replaces a file atomically and durably, by default with mode 0600. A reader sees the old content or the new. */
export async function writePrivateFile(path: string, content: string, mode?: number): Promise<void> {
  const temporary = `${path}.${crypto.randomUUID()}.tmp`;
  try {
    const file = await open(temporary, "wx", 0o600);
    await file
      .writeFile(content)
      // Not in `open`, where the umask would narrow it.
      .then(() => (mode === undefined ? undefined : file.chmod(mode)))
      .then(() => file.sync())
      .finally(() => file.close());
    await rename(temporary, path);
  } catch (error) {
    await rm(temporary, { force: true }).catch(() => undefined);
    const { code } = error as NodeJS.ErrnoException;
    throw Object.assign(new SettingError(`${path} cannot be written (${code}).`), { code });
  }
  // Windows cannot open a directory, and needs no such step.
  if (process.platform === "win32") return;
  const directory = await open(dirname(path), "r");
  await directory.sync().finally(() => directory.close());
}

export async function readFileIfThere(path: string): Promise<Buffer | undefined> {
  try {
    return await readFile(path);
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    if (code === "ENOENT") return undefined;
    throw new SettingError(`${path} cannot be read (${code}).`);
  }
}

/** Undefined when there is no such file. */
export async function readTextFile(path: string): Promise<string | undefined> {
  const bytes = await readFileIfThere(path);
  if (bytes === undefined) return undefined;
  const text = decodeText(bytes);
  if (text === undefined) throw new SettingError(`${path} is neither UTF-8 nor UTF-16 text.`);
  return text;
}

/** Undefined for anything else. There is no message, because the parser's would quote the file. */
export function parseJsonAs<Value>(
  schema: v.GenericSchema<unknown, Value>,
  bytes: Buffer,
): Value | undefined {
  try {
    return v.parse(schema, JSON.parse(decodeText(bytes) ?? ""));
  } catch {
    return undefined;
  }
}
