import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { TIMEOUT_MS } from "../call.ts";
import { variable } from "../environment.ts";
import { LoginError, misconfigured, noCredential } from "../errors.ts";
import { readTokenFile } from "./file.ts";
import { requireJwt } from "./jwt-text.ts";
import type { Source } from "./source.ts";

/** A JWT-SVID from the file that a helper keeps fresh, or else from the spire-agent command. */
export const spiffeSource: Source = {
  signs: ["SPIFFE_ENDPOINT_SOCKET"],
  mintsAnew: true,
  open({ env, audience }) {
    const file = variable(env, "TOKENFERRY_TOKEN_FILE");
    if (file) return () => readTokenFile(file);

    const command = variable(env, "TOKENFERRY_SPIRE_AGENT") ?? "spire-agent";
    const id = variable(env, "TOKENFERRY_SPIFFE_ID");
    const wanted = audience("service");
    if (wanted.includes(",")) throw misconfigured("spire-agent would split this audience at its comma.");
    const args = [
      ...["api", "fetch", "jwt", "-audience", wanted],
      ...socketArguments(variable(env, "SPIFFE_ENDPOINT_SOCKET")),
      ...(id ? ["-spiffeID", id] : []),
    ];

    return async () => {
      const running = promisify(execFile)(command, args, { timeout: TIMEOUT_MS, windowsHide: true });
      const { stdout } = await running.catch((error: CommandFailure) => explainFailure(command, error));
      // The text form, which every version prints. The first SVID is the workload's default.
      return requireJwt(/^token\(.*\):\s+(\S+)/m.exec(stdout)?.[1], `The output of ${command}`);
    };
  },
};

function socketArguments(address: string | undefined): string[] {
  if (!address) return [];
  if (address.startsWith("npipe:")) return ["-namedPipeName", address.slice("npipe:".length)];
  const path = address.replace(/^unix:(\/\/)?/, "");
  if (!path.startsWith("/"))
    throw misconfigured("SPIFFE_ENDPOINT_SOCKET must be unix:///<path> or npipe:<name>.");
  return ["-socketPath", path];
}

interface CommandFailure {
  code?: string | number | null;
  stderr?: string;
}

function explainFailure(command: string, { code, stderr = "" }: CommandFailure): never {
  if (typeof code === "string")
    throw noCredential(`${command} cannot be run (${code}). Set TOKENFERRY_SPIRE_AGENT to its path.`);
  if (stderr.includes("PermissionDenied"))
    throw noCredential(
      "The SPIRE agent has no identity for this process. Add a registration entry that selects it.",
    );
  throw new LoginError("unavailable", `${command} failed. Is the agent listening at SPIFFE_ENDPOINT_SOCKET?`);
}
