import { lstat, readFile } from "node:fs/promises";
import { variable } from "../../shared/util/environment.ts";
import { type Reply, readUrl } from "../call.ts";
import { noCredential } from "../errors.ts";
import { managedIdentity } from "./azure.ts";
import type { Source } from "./source.ts";

const NAME = "Azure Arc's agent";
const DEFAULT_ENDPOINT = "http://127.0.0.1:40342/metadata/identity/oauth2/token";
const MAX_KEY_BYTES = 4096;

/** The only one that Microsoft's SDKs accept, with its final separator. The agent runs on no other system. */
export function keyDirectoryOn(platform: string, programData: string | undefined): string | undefined {
  if (platform === "linux") return "/var/opt/azcmagent/tokens/";
  if (platform === "win32" && programData) return `${programData}\\AzureConnectedMachineAgent\\Tokens\\`;
  return undefined;
}

/** The directory is a parameter, and no setting, so that nothing at run time can widen it. */
export function arcSource(keyDirectory = keyDirectoryOn(process.platform, process.env.ProgramData)): Source {
  return {
    signs: ["IMDS_ENDPOINT"],
    open(context) {
      if (!keyDirectory) throw noCredential(`${NAME} runs only on Linux and Windows.`);
      const url = readUrl(
        "IDENTITY_ENDPOINT",
        variable(context.env, "IDENTITY_ENDPOINT") ?? DEFAULT_ENDPOINT,
      );
      // As Microsoft's SDK does: on ::1, another program could be listening.
      if (url.hostname === "localhost") url.hostname = "127.0.0.1";
      return managedIdentity(context, {
        name: NAME,
        url,
        version: "2020-06-01",
        headers: { metadata: "true" },
        passingStatuses: [],
        answerChallenge: async (challenge) => `Basic ${await readKey(keyPathIn(challenge, keyDirectory))}`,
        mustConfirmClientId: true,
      });
    },
  };
}

/** The endpoint names a file for us to send it, so it must not be able to name any but its own. */
function keyPathIn({ headers }: Reply, directory: string): string {
  const path = /^Basic realm=(.+)$/.exec(headers.get("www-authenticate") ?? "")?.[1] ?? "";
  // No separator of either system, and no colon, which names a stream on Windows.
  if (path.startsWith(directory) && /^[^/\\:]+\.key$/.test(path.slice(directory.length))) return path;
  throw noCredential(`${NAME} must name a .key file in ${directory}, and did not. No file was read.`);
}

async function readKey(path: string): Promise<string> {
  const unreadable = ({ code }: NodeJS.ErrnoException): never => {
    throw noCredential(
      `The key file of ${NAME} cannot be read (${code}). The user must be in the group himds, or on Windows in "Hybrid agent extension applications".`,
    );
  };
  const file = await lstat(path).catch(unreadable);
  const key =
    file.isFile() && file.size <= MAX_KEY_BYTES ? await readFile(path, "utf8").catch(unreadable) : "";
  if (/^[ -~]+$/.test(key.trim())) return key.trim();
  throw noCredential(
    `The key file of ${NAME} must be a plain file with one line of at most ${MAX_KEY_BYTES} bytes. It was not sent.`,
  );
}
