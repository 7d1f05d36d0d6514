import { type ParseArgsConfig, parseArgs } from "node:util";
import type { SigningAlgorithm } from "../shared/model/signing-key.ts";
import { nearestName } from "../shared/util/nearest.ts";

export const EXIT = { ok: 0, failure: 1, usage: 2, refused: 3, unavailable: 4 } as const;

/** Takes the arguments after the command's name, and returns the exit code. */
export type Command = (args: string[]) => Promise<number>;

/** Ends the command with a message on stderr, and no stack trace. */
export class CommandError extends Error {
  readonly exitCode: number;

  constructor(message: string, exitCode: number = EXIT.failure) {
    super(message);
    this.exitCode = exitCode;
  }
}

export function usageError(message: string): CommandError {
  return new CommandError(message, EXIT.usage);
}

/** Thrown by `readArguments`, so that no command can forget --help. */
export class HelpRequest extends Error {}

type Flags = NonNullable<ParseArgsConfig["options"]>;
type Arguments<Known extends Flags> = ReturnType<
  typeof parseArgs<{ options: Known; allowPositionals: true }>
>;

export function readArguments<const Known extends Flags>(
  args: string[],
  flags: Known,
  help: string,
  maxPositionals = 0,
): Arguments<Known> {
  const own = args.includes("--") ? args.slice(0, args.indexOf("--")) : args;
  if (own.includes("--help") || own.includes("-h")) throw new HelpRequest(help);

  let parsed: Arguments<Known>;
  try {
    parsed = parseArgs({ args, options: flags, allowPositionals: true });
  } catch (error) {
    const { message } = error as Error;
    const unknown = /^Unknown option '(.*?)'/.exec(message)?.[1];
    const nearest = unknown && nearestName(unknown, Object.keys(flags));
    throw usageError(
      unknown
        ? `Unknown option ${unknown}. ${nearest ? `Did you mean --${nearest}?` : "See --help."}`
        : `${message.split("\n")[0]} See --help.`,
    );
  }
  // Not echoed: a stray argument may be a token.
  if (parsed.positionals.length > maxPositionals) throw usageError("Too many arguments. See --help.");
  return parsed;
}

export function readPort(flag: string, value: string, lowest = 0): number {
  if (!/^\d{1,5}$/.test(value) || Number(value) < lowest || Number(value) > 65_535)
    throw usageError(`${flag} must be a number from ${lowest} to 65535.`);
  return Number(value);
}

export function readAlgorithm(value: string | undefined): SigningAlgorithm | undefined {
  if (value === undefined || value === "ES256" || value === "RS256") return value;
  throw usageError("--algorithm must be ES256 or RS256.");
}

/** Resolves on SIGTERM or SIGINT. Later ones are ignored: a terminal and npm each send their own. */
export function stopSignal(): Promise<void> {
  return new Promise((resolve) => {
    for (const signal of ["SIGTERM", "SIGINT"]) process.on(signal, () => resolve());
  });
}
