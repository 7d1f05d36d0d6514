import { ClassicLevel } from "classic-level";
import { SettingError } from "../../../../shared/util/errors.ts";

export class InUse extends SettingError {
  constructor(store: string) {
    super(`Another process is using ${store}. Stop it, or pass another --data-dir.`);
  }
}

/** Errors name `store`, which is the directory that the operator knows. */
export async function openLevel<Value>(
  directory: string,
  { store = directory, createIfMissing = true } = {},
): Promise<ClassicLevel<string, Value>> {
  const db = new ClassicLevel<string, Value>(directory, { valueEncoding: "json", createIfMissing });
  try {
    await db.open();
    return db;
  } catch (error) {
    const { code, message } = ((error as Error).cause ?? error) as NodeJS.ErrnoException;
    throw code === "LEVEL_LOCKED"
      ? new InUse(store)
      : new SettingError(`The store in ${store} does not open: ${message}`);
  }
}
