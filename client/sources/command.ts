import { execFile } from "node:child_process";
import { promisify } from "node:util";
import type { Environment } from "../../shared/util/environment.ts";
import { TIMEOUT_MS } from "../call.ts";

export interface CommandFailure {
  /** Text, such as ENOENT, if the command could not start. */
  code?: string | number | null;
  /** Whether it ran out of time. */
  killed?: boolean;
  /** Never for an error message: it may hold a credential. */
  stderr?: string;
}

/** What a platform's own command prints. It runs without a shell, and with a deadline. */
export async function outputOf(
  command: string,
  args: string[],
  env: Environment,
  explain: (failure: CommandFailure) => never,
): Promise<string> {
  const options = {
    env: { ...process.env, ...env },
    timeout: TIMEOUT_MS,
    killSignal: "SIGKILL",
    windowsHide: true,
  } as const;
  const { stdout } = await promisify(execFile)(command, args, options).catch(explain);
  return stdout;
}
