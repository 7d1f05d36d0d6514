import { access, constants, lstat } from "node:fs/promises";
import { dirname, resolve } from "node:path";
import { createClient } from "../../client/index.ts";
import { listen } from "../../functions/runtime/node/listen.ts";
import { configFileOf } from "../../shared/consumers/handover.ts";
import { isoSeconds, toSeconds } from "../../shared/util/time.ts";
import { type Command, EXIT, readArguments, readPort, stopSignal, usageError } from "../command.ts";
import { cloudFlags, GOOGLE_HELP, handoverFromFlags } from "./cloud-flags.ts";
import { createImdsServer } from "./imds.ts";
import { keepFresh, onRefreshError, say, tokenFileAt } from "./keep-fresh.ts";
import { clientOptions, LOGIN_FLAGS, LOGIN_HELP, reportingLoginErrors } from "./login-flags.ts";

const HELP = `Keeps a token fresh for another program: in a file, as Azure's metadata service (IMDS), or both.
It outlasts outages and refusals, and says on stderr what happens.

Usage: tokenferry agent [--out FILE] [--imds-port N] [options]

  --out FILE         Keep the token in this file, which is replaced atomically
  --out-mode MODE    Its mode (default 0600). 0640 lets its group read it, and 0644 everyone
  --imds-port N      Answer managed-identity token requests on 127.0.0.1 (0 picks a free port)
  --imds-resource R  Answer for this resource only; may be repeated (default: any)
${LOGIN_HELP}

With these it also keeps FILE.json, for GOOGLE_APPLICATION_CREDENTIALS:
${GOOGLE_HELP}

Example:
  tokenferry agent --out /run/ledger/token --imds-port 8000 &
  AZURE_POD_IDENTITY_AUTHORITY_HOST=http://127.0.0.1:8000 ./app`;

const FLAGS = {
  ...LOGIN_FLAGS,
  ...cloudFlags("google"),
  out: { type: "string" },
  "out-mode": { type: "string" },
  "imds-port": { type: "string" },
  "imds-resource": { type: "string", multiple: true },
} as const;

export const run: Command = reportingLoginErrors(async (args) => {
  const { values } = readArguments(args, FLAGS, HELP);
  const { out, "imds-port": portText, "imds-resource": resources } = values;
  if (!out && portText === undefined) throw usageError("Pass --out FILE, --imds-port N, or both.");
  if (resources && portText === undefined) throw usageError("--imds-resource needs --imds-port.");
  const handover = handoverFromFlags(values);
  const mode = readMode(values["out-mode"]);
  if (!out && (handover || mode))
    throw usageError(`${mode ? "--out-mode" : "--google-provider"} needs --out.`);
  const port = portText === undefined ? undefined : readPort("--imds-port", portText);
  const { TOKENFERRY_TOKEN_FILE, AZURE_FEDERATED_TOKEN_FILE } = process.env;
  const inputs = [values["token-file"], TOKENFERRY_TOKEN_FILE, AZURE_FEDERATED_TOKEN_FILE, values.key];
  const outputs = out ? [resolve(out), ...(handover ? [configFileOf(resolve(out))] : [])] : [];
  if (inputs.some((path) => path && outputs.includes(resolve(path))))
    throw usageError("--out would overwrite the workload's own credential. Choose another file.");

  const stopped = stopSignal();
  const client = createClient({ ...(await clientOptions(values)), onRefreshError });
  for (const path of outputs) await requireWritable(path);
  const file = out ? tokenFileAt(resolve(out), handover, mode) : undefined;
  if (port !== undefined) {
    const bound = await listen(createImdsServer(client, resources), "127.0.0.1", port);
    say(`Answering managed-identity requests on http://127.0.0.1:${bound}`);
  }

  const announce = (expiresAt: number): void =>
    say(`Got a token that is valid until ${isoSeconds(toSeconds(expiresAt))}`);
  await Promise.race([stopped, keepFresh(client, file, announce)]);
  await file?.close();
  // A login that is under way could hold up the exit for a minute, and nothing needs its result.
  return process.exit(EXIT.ok);
});

function readMode(text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  if (/^0?6[04][04]$/.test(text)) return Number.parseInt(text, 8);
  throw usageError(
    "--out-mode must be 0600, 0640 or 0644: others may read a token file, and never write it.",
  );
}

async function requireWritable(path: string): Promise<void> {
  // Replacing /dev/stdout, say, would do harm.
  const existing = await lstat(path).catch(() => undefined);
  if (existing && !existing.isFile())
    throw usageError("--out must be a plain file, not a directory, link or device.");
  await access(dirname(path), constants.W_OK).catch(({ code }: NodeJS.ErrnoException) => {
    throw usageError(`The directory of --out cannot be written (${code}).`);
  });
}
