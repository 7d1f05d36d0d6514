import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, readFile, rm } from "node:fs/promises";
import { constants, homedir, tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { isatty } from "node:tty";
import { type ClientOptions, createClient } from "../../client/index.ts";
import { readSettings } from "../../client/settings.ts";
import { tokenFileOf } from "../../client/sources/file.ts";
import type { Handover } from "../../shared/consumers/handover.ts";
import type { Environment } from "../../shared/util/environment.ts";
import { excerpt } from "../../shared/util/redaction.ts";
import { type Command, CommandError, readArguments, usageError } from "../command.ts";
import { cloudFlags, defaultSessionName, GOOGLE_HELP, handoverFromFlags } from "./cloud-flags.ts";
import { keepFresh, onRefreshError, tokenFileAt } from "./keep-fresh.ts";
import { clientOptions, LOGIN_FLAGS, LOGIN_HELP, reportingLoginErrors } from "./login-flags.ts";

const HELP = `Runs a command with a token in TOKENFERRY_TOKEN, and passes on signals and the exit code.
That token is not renewed. For a command that outlives it, see tokenferry agent.

Usage: tokenferry exec [options] -- COMMAND [ARGUMENT...]

${LOGIN_HELP}

With the options of one cloud, it keeps a token file fresh, and points that cloud's SDKs at it:
  --aws-role-arn ARN             The role to assume
  --aws-session-name NAME        Its session's name (default tokenferry-<the token's jti>)
  --azure-client-id ID           The app or managed identity to act as
  --azure-tenant-id ID           Its tenant
${GOOGLE_HELP}

Example:
  tokenferry exec --scope ledger:write -- ./deploy.sh production
  tokenferry exec --aws-role-arn arn:aws:iam::111122223333:role/deploy -- aws s3 ls`;

const FLAGS = { ...LOGIN_FLAGS, ...cloudFlags() } as const;

const KEYBOARD_SIGNALS: NodeJS.Signals[] = ["SIGINT", "SIGQUIT"];
const SIGNALS: NodeJS.Signals[] = [...KEYBOARD_SIGNALS, "SIGTERM", "SIGHUP", "SIGUSR1", "SIGUSR2"];

export const run: Command = reportingLoginErrors(async (args) => {
  const divider = args.includes("--") ? args.indexOf("--") : args.length;
  const { values, positionals } = readArguments(args.slice(0, divider), FLAGS, HELP, args.length);
  const [command, ...commandArgs] = args.slice(divider + 1);
  if (!command || positionals.length > 0)
    throw usageError("Put the command after two dashes: tokenferry exec -- COMMAND");

  const handover = handoverFromFlags(values);
  const options = await clientOptions(values);
  const client = createClient({ ...options, onRefreshError });
  const token = await client.token();
  const env = { ...process.env, TOKENFERRY_TOKEN: token };
  if (!handover) return runCommand(command, commandArgs, env);

  if (values["aws-role-arn"]) await warnOfDefaultProfile();
  // Only this user can enter it.
  const directory = await mkdtemp(join(resolve(tmpdir()), "tokenferry-")).catch(
    ({ code }: NodeJS.ErrnoException) => {
      throw usageError(
        `The token file needs a temporary directory, which cannot be made (${code}). Set TMPDIR.`,
      );
    },
  );
  const tokenFile = join(directory, "token");
  const file = tokenFileAt(tokenFile, handover);
  let exitCode: number;
  try {
    await file.keep(token);
    const cloudEnv = withCloud(env, handover, tokenFile, options);
    exitCode = await runCommand(command, commandArgs, cloudEnv, () => void keepFresh(client, file));
  } finally {
    await file.close();
    await rm(directory, { recursive: true, force: true });
  }
  // The renewals would go on for ever.
  return process.exit(exitCode);
});

function withCloud(
  env: Environment,
  handover: Handover,
  tokenFile: string,
  options: ClientOptions,
): Environment {
  const { url, source } = readSettings(options);
  const ownFile = source === "file" ? (options.tokenFile ?? tokenFileOf(env)) : undefined;
  return {
    ...Object.fromEntries(Object.entries(env).filter(([name]) => !handover.rivals.includes(name))),
    ...handover.variables({
      tokenFile,
      sessionName: defaultSessionName(env.TOKENFERRY_TOKEN ?? ""),
      url,
      env,
    }),
    // Or a tokenferry that the command runs would detect the cloud's variables, and log in with our own token.
    TOKENFERRY_SOURCE: source,
    ...(ownFile && { TOKENFERRY_TOKEN_FILE: resolve(ownFile) }),
  };
}

/** That file cannot be hidden as the keys' file is, because it also has the region. */
async function warnOfDefaultProfile(): Promise<void> {
  const config = await readFile(
    process.env.AWS_CONFIG_FILE || join(homedir(), ".aws", "config"),
    "utf8",
  ).catch(() => "");
  const profile = config.split(/^\s*\[/m).find((section) => /^(profile )?default\]/.test(section)) ?? "";
  if (/^\s*(aws_access_key_id|credential_process|role_arn|sso_\w+|login_session)\s*=/m.test(profile))
    console.error(
      "warning: AWS's config file gives the default profile credentials, which some SDKs prefer to the role.",
    );
}

async function runCommand(
  command: string,
  args: string[],
  env: Environment,
  onStart: () => void = () => undefined,
): Promise<number> {
  try {
    return await exitCodeOf(() => spawn(command, args, { env, stdio: "inherit" }).on("spawn", onStart));
  } catch (error) {
    // The codes that a shell gives.
    const { code } = error as NodeJS.ErrnoException;
    const name = excerpt(command, 200);
    throw code === "ENOENT"
      ? new CommandError(`${name} was not found.`, 127)
      : new CommandError(`${name} cannot be run (${code}).`, 126);
  }
}

async function exitCodeOf(start: () => ChildProcess): Promise<number> {
  // Before the start, or a signal in between would end us and orphan the command.
  for (const signal of SIGNALS) {
    // A terminal sends these to the command itself, and many tools take a second one as "quit without cleaning up".
    const hasArrivedAlready = KEYBOARD_SIGNALS.includes(signal) && isatty(0);
    process.on(signal, () => hasArrivedAlready || child.kill(signal));
  }
  const child = start();
  const [code, signal] = (await once(child, "exit")) as [number | null, NodeJS.Signals];
  return code ?? 128 + constants.signals[signal];
}
