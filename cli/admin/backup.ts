import { writePrivateFile } from "../../functions/runtime/node/private-files.ts";
import type { BackupPage, BackupRecord } from "../../shared/admin/backup/backup.ts";
import type { Restored } from "../../shared/admin/backup/restore.ts";
import { isObject, JsonError, parseJson } from "../../shared/util/json.ts";
import { type Command, CommandError, EXIT, usageError } from "../command.ts";
import { inputName, readInput } from "../input.ts";
import { type AdminClient, ApiError } from "./api-client.ts";
import { type Invocation, singleCommand } from "./command-group.ts";
import { printLine, printWarning, visibleJson } from "./output.ts";

const FORMAT = "tokenferry-backup";
/** Raise this only together with a migration in `readBackup`. */
const VERSION = 1;

interface Backup {
  format: typeof FORMAT;
  version: typeof VERSION;
  created_at: string;
  /** The URL that the command used. */
  source: string;
  /** The service's own URL, which may be another. Version 0.1.0 left it out. */
  issuer?: string | undefined;
  records: BackupRecord[];
}

/** Starts again when a change comes between two pages, so that the records fit together. */
async function takeBackup(api: AdminClient): Promise<Backup> {
  for (let attempt = 0; attempt < 5; attempt++) {
    const pages: BackupPage[] = [];
    do pages.push(await api.get<BackupPage>("/backup", { cursor: pages.at(-1)?.next_cursor ?? undefined }));
    while (pages.at(-1)?.next_cursor);
    if (pages.every(({ revision }) => revision !== null && revision === pages[0]?.revision)) {
      return {
        format: FORMAT,
        version: VERSION,
        created_at: new Date().toISOString(),
        source: api.url,
        issuer: pages[0]?.issuer,
        records: pages.flatMap(({ items }) => items),
      };
    }
  }
  throw new CommandError(
    "The configuration kept changing during the backup. Run it again.",
    EXIT.unavailable,
  );
}

export const backup: Command = singleCommand(
  "backup",
  {
    summary:
      "Writes all configuration, with its ids, to stdout or a file. Reviewer tokens stay encrypted, and admin tokens hashed.",
    options: { out: "FILE" },
    async run({ api, options: { out }, show }) {
      const taken = await takeBackup(api);
      const text = `${visibleJson(taken)}\n`;
      if (out === undefined || out === "-") return void process.stdout.write(text);
      await writePrivateFile(out, text).catch(({ code }: NodeJS.ErrnoException) => {
        throw new CommandError(`${out} cannot be written (${code}).`);
      });
      show({ file: out, records: taken.records.length }, ({ records }) =>
        printLine(`Wrote ${records} records to ${out}.`),
      );
    },
  },
  "tokenferry backup --out tokenferry-backup.json",
);

async function readBackup(path: string): Promise<Backup> {
  const text = await readInput(path);
  let backup: unknown;
  try {
    backup = parseJson(text, 40).value;
  } catch (error) {
    throw error instanceof JsonError
      ? usageError(`${inputName(path)} ${error.message} Nothing was restored.`)
      : error;
  }
  if (
    !isObject(backup) ||
    backup.format !== FORMAT ||
    typeof backup.version !== "number" ||
    !Array.isArray(backup.records) ||
    !backup.records.every(isObject)
  ) {
    throw usageError(
      `${inputName(path)} is not from tokenferry backup. A file from tokenferry export goes to tokenferry apply.`,
    );
  }
  if (backup.version !== VERSION)
    throw usageError(`${inputName(path)} was written by a newer version. Upgrade Tokenferry first.`);
  return backup as unknown as Backup;
}

interface Step {
  record: string;
  result: Restored["result"] | "waiting" | "failed" | "not tried";
  detail?: string;
  warnings?: string[];
}

async function restoreAll(
  { api, options, switches }: Invocation,
  { records, issuer, source }: Backup,
): Promise<{ steps: Step[]; exitCode: number }> {
  const choices = {
    source_issuer: issuer ?? (source === api.url ? undefined : source),
    overwrite: switches.has("overwrite"),
    drop_unreadable_secrets: switches.has("drop-unreadable-secrets"),
    source_secret: options.source_secret_file && (await readInput(options.source_secret_file)).trim(),
  };
  const steps: Step[] = [];
  let exitCode: number = EXIT.ok;
  let isStopped = false;
  const missingConnections = new Set<unknown>();
  for (const { kind, id, state } of records) {
    const record = `${kind} ${id}${isObject(state) && typeof state.name === "string" ? ` (${state.name})` : ""}`;
    // Settings may retire this token or hold every change, so they wait until all else is in.
    const mustWait = kind === "settings" && exitCode !== EXIT.ok;
    // The id of a connection that failed may belong to another here, which must not get its methods.
    const lacksConnection =
      isObject(state) &&
      [state.app_connection_id, state.other_app_connection_ids]
        .flat()
        .some((each) => missingConnections.has(each));
    if (isStopped || mustWait || lacksConnection) {
      steps.push({ record, result: "not tried" });
      continue;
    }
    try {
      const { body, isHeld } = await api.call<Restored>("POST", "/restore", {
        kind,
        id,
        state,
        ...choices,
      });
      const { result, warnings } = body;
      steps.push(
        isHeld
          ? { record, result: "waiting", detail: `approval ${body.id}`, warnings }
          : { record, result, warnings },
      );
      if (isHeld) exitCode = EXIT.failure;
    } catch (error) {
      if (!(error instanceof CommandError)) throw error;
      steps.push({ record, result: "failed", detail: error.message });
      if (kind === "app_connection") missingConnections.add(id);
      exitCode = error.exitCode;
      isStopped = !(error instanceof ApiError && [400, 409, 413].includes(error.status));
    }
  }
  return { steps, exitCode };
}

function printSteps(steps: Step[], isComplete: boolean): void {
  for (const { record, result, detail, warnings = [] } of steps) {
    if (result !== "unchanged" && result !== "not tried")
      printLine(`${result.padEnd(8)}  ${record}${detail ? `: ${detail}` : ""}`);
    for (const warning of warnings) printWarning(`${record}: ${warning}`);
  }
  const results = [...new Set(steps.map(({ result }) => result))];
  const counts = results
    .map((result) => `${steps.filter((step) => step.result === result).length} ${result}`)
    .join(", ");
  printLine(
    `${isComplete ? "The restore is complete" : "The restore is NOT complete, and can be run again"}: ${counts || "no records"}.`,
  );
}

export const restore: Command = singleCommand(
  "restore",
  {
    summary: `Restores a backup into the service at the URL, whatever its store. It deletes nothing, and can be run again.
--overwrite replaces records that differ, and enables nothing that is disabled.
--source-secret-file holds the old TOKENFERRY_SECRET, if it was another.`,
    argument: "[FILE]",
    options: { file: "FILE", "source-secret-file": "FILE" },
    switches: ["overwrite", "drop-unreadable-secrets"],
    async run(call) {
      const file = call.argument || call.options.file;
      if (!file) throw usageError("Name the backup's file, or - for stdin.");
      const { steps, exitCode } = await restoreAll(call, await readBackup(file));
      call.show({ complete: exitCode === EXIT.ok, steps }, ({ complete }) => printSteps(steps, complete));
      return exitCode;
    },
  },
  "tokenferry restore tokenferry-backup.json --url https://id2.example.com",
);
