import type { IssuedToken } from "../../client/index.ts";
import { writePrivateFile } from "../../functions/runtime/node/private-files.ts";
import { variable } from "../../shared/util/environment.ts";
import { describeFault, SettingError } from "../../shared/util/errors.ts";
import { parseTrustedObject } from "../../shared/util/json.ts";
import { showInvisible } from "../../shared/util/text.ts";
import { isoSeconds, toSeconds } from "../../shared/util/time.ts";
import { type Command, CommandError, EXIT, HelpRequest, usageError } from "../command.ts";
import { cachedLogin } from "./cached-login.ts";
import type { LoginValues } from "./login-flags.ts";

/** Neither reader leaves a margin, and kubectl does not repeat a request that came too late. */
function earlyExpiry({ expiresAt }: IssuedToken): number {
  return toSeconds(expiresAt - Math.min(60_000, (expiresAt - Date.now()) / 10));
}

const EXEC_API = "client.authentication.k8s.io";

async function printForKubectl(issued: IssuedToken): Promise<void> {
  // kubectl takes only the version that its kubeconfig names.
  const asked = parseTrustedObject(process.env.KUBERNETES_EXEC_INFO ?? "")?.apiVersion;
  const credential = {
    apiVersion: asked === `${EXEC_API}/v1beta1` ? asked : `${EXEC_API}/v1`,
    kind: "ExecCredential",
    status: { token: issued.token, expirationTimestamp: isoSeconds(earlyExpiry(issued)) },
  };
  console.log(JSON.stringify(credential));
}

const TOKEN_TYPE = "urn:ietf:params:oauth:token-type";

async function printForGoogle(issued: IssuedToken): Promise<void> {
  const asked = variable(process.env, "GOOGLE_EXTERNAL_ACCOUNT_TOKEN_TYPE");
  const reply = JSON.stringify({
    version: 1,
    success: true,
    token_type: asked === `${TOKEN_TYPE}:id_token` ? asked : `${TOKEN_TYPE}:jwt`,
    id_token: issued.token,
    expiration_time: earlyExpiry(issued),
  });
  const outputFile = variable(process.env, "GOOGLE_EXTERNAL_ACCOUNT_OUTPUT_FILE");
  if (outputFile) await writePrivateFile(outputFile, reply);
  console.log(reply);
}

const PRINTERS = new Map([
  ["kubectl", printForKubectl],
  ["google", printForGoogle],
]);

export async function printInFormat(format: string, values: LoginValues): Promise<void> {
  const print = PRINTERS.get(format);
  if (!print) throw usageError(`--format must be ${[...PRINTERS.keys()].join(" or ")}.`);
  await print(await cachedLogin(values, { key: "token", run: async (issued) => issued }));
}

const GOOGLE_CODES: Partial<Record<number, string>> = {
  [EXIT.usage]: "400",
  [EXIT.refused]: "401",
  [EXIT.unavailable]: "503",
};

/** Google's library for Python reads stderr and stdout as one text, so a single warning would spoil the reply. */
export function reportingToGoogle(command: Command): Command {
  return (args) => {
    // Node's own warnings, and those of the AWS SDK, go this way too.
    process.stderr.write = () => true;
    return command(args).catch((error: unknown) => {
      if (error instanceof HelpRequest) throw error;
      const isExpected = error instanceof CommandError || error instanceof SettingError;
      const exitCode = error instanceof CommandError ? error.exitCode : EXIT.failure;
      const message = isExpected ? error.message : describeFault(error);
      const failure = { version: 1, success: false, code: GOOGLE_CODES[exitCode] ?? "500", message };
      console.log(showInvisible(JSON.stringify(failure)));
      return exitCode;
    });
  };
}
