import { type Environment, variable } from "../../shared/util/environment.ts";
import { LoginError, misconfigured, noCredential, shown } from "../errors.ts";
import { type CommandFailure, outputOf } from "./command.ts";
import { readTokenFile } from "./file.ts";
import { requireJwt } from "./jwt-text.ts";
import type { Source } from "./source.ts";
import { type Endpoint, fetchSvids, readEndpoint } from "./workload-api.ts";

export const SPIFFE_SETTINGS = ["TOKENFERRY_SPIFFE_ID", "TOKENFERRY_SPIFFE_HINT", "TOKENFERRY_SPIRE_AGENT"];

/** Where SPIRE's agent listens unless it is told otherwise. */
const SPIRE_DEFAULT =
  process.platform === "win32"
    ? "npipe:\\spire-agent\\public\\api"
    : "unix:///tmp/spire-agent/public/api.sock";
const NO_IDENTITY =
  "The SPIFFE agent has no identity for this process, or not the one in TOKENFERRY_SPIFFE_ID. Add a registration entry that selects it.";

interface Wanted {
  endpoint: Endpoint;
  audience: string;
  id: string | undefined;
  hint: string | undefined;
}

/** A JWT-SVID from the file that a helper keeps fresh, or else from the agent. */
export const spiffeSource: Source = {
  signs: ["SPIFFE_ENDPOINT_SOCKET"],
  mintsAnew: true,
  open({ env, audience, givenAudience }) {
    const file = variable(env, "TOKENFERRY_TOKEN_FILE");
    if (file) return () => readTokenFile(file, givenAudience);

    const [id, hint, command] = SPIFFE_SETTINGS.map((name) => variable(env, name));
    const endpoint = readEndpoint(variable(env, "SPIFFE_ENDPOINT_SOCKET") ?? SPIRE_DEFAULT);
    const wanted = { endpoint, audience: audience("service"), id, hint };
    const limit = commandLimit(wanted);
    if (command && limit) throw misconfigured(`spire-agent ${limit}. Unset TOKENFERRY_SPIRE_AGENT.`);
    if (command) return () => askCommand(command, wanted, env);

    return () =>
      askSocket(wanted).catch((error: unknown) => {
        if (limit) throw error;
        // The agent identifies whoever connects, and an entry may select its own command on the PATH.
        return askCommand("spire-agent", wanted, env).catch(() => Promise.reject(error));
      });
  },
};

async function askSocket({ endpoint, audience, id, hint }: Wanted): Promise<string> {
  const all = await fetchSvids(endpoint, { audience: [audience], spiffeId: id });
  const svids = all.filter(({ spiffeId }) => !id || spiffeId === id);
  if (svids.length === 0) throw noCredential(NO_IDENTITY);
  const chosen = svids.find((svid) => !hint || svid.hint === hint);
  if (chosen) return requireJwt(chosen.svid, "The reply of the SPIFFE agent");
  const hints = shown(svids.map((svid) => JSON.stringify(svid.hint)).join(", "));
  throw noCredential(
    `No identity of this process has the hint in TOKENFERRY_SPIFFE_HINT. Theirs are ${hints}.`,
  );
}

function commandLimit({ endpoint, audience, hint }: Wanted): string | undefined {
  if (audience.includes(",")) return "would split this audience at its comma";
  if (hint) return "cannot choose by a hint";
  return endpoint.kind.startsWith("ip") ? "cannot call a tcp address" : undefined;
}

async function askCommand(
  command: string,
  { endpoint, audience, id }: Wanted,
  env: Environment,
): Promise<string> {
  const socket = [endpoint.kind === "npipe" ? "-namedPipeName" : "-socketPath", endpoint.address];
  const args = [
    ...["api", "fetch", "jwt", "-audience", audience],
    ...(variable(env, "SPIFFE_ENDPOINT_SOCKET") ? socket : []),
    ...(id ? ["-spiffeID", id] : []),
  ];
  const output = await outputOf(command, args, env, (failure) => explainFailure(command, failure));
  // The text form, which every version prints. The first SVID is the workload's default.
  return requireJwt(/^token\(.*\):\s+(\S+)/m.exec(output)?.[1], `The output of ${command}`);
}

function explainFailure(command: string, { code, stderr = "" }: CommandFailure): never {
  if (typeof code === "string")
    throw noCredential(`${command} cannot be run (${code}). Correct TOKENFERRY_SPIRE_AGENT, or unset it.`);
  if (stderr.includes("PermissionDenied")) throw noCredential(NO_IDENTITY);
  throw new LoginError("unavailable", `${command} failed. Is the agent listening at SPIFFE_ENDPOINT_SOCKET?`);
}
