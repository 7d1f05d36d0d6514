import { createClient } from "../../client/index.ts";
import { showInvisible } from "../../shared/util/text.ts";
import { isoSeconds, toSeconds } from "../../shared/util/time.ts";
import { type Command, EXIT, readArguments, usageError } from "../command.ts";
import {
  CACHE_HELP,
  CACHED_LOGIN_FLAGS,
  clientOptions,
  LOGIN_HELP,
  reportingLoginErrors,
} from "./login-flags.ts";

const HELP = `Finds this workload's credential, logs in with it, and prints the token and nothing else.

Usage: tokenferry token [options]

${LOGIN_HELP}
  --json             Print the token with its type, scope and expiry, as JSON
  --format kubectl   Print an ExecCredential, for a kubeconfig's exec entry, and cache the token
  --format google    Print what Google's executable-sourced credentials read, and cache the token
${CACHE_HELP}

Exit codes: 2 for a wrong setting or no credential, 3 for a refusal, 4 for an outage.

Example:
  curl -H "Authorization: Bearer $(tokenferry token --scope ledger:read)" https://ledger.example.com`;

const FLAGS = { ...CACHED_LOGIN_FLAGS, json: { type: "boolean" }, format: { type: "string" } } as const;

/** Loaded on use, with the cache, so that the plain command starts faster. */
const loadFormats = (): Promise<typeof import("./token-formats.ts")> => import("./token-formats.ts");

const printToken: Command = reportingLoginErrors(async (args) => {
  const { values } = readArguments(args, FLAGS, HELP);
  if (values.format !== undefined) {
    if (values.json) throw usageError("Pass --format or --json, not both.");
    await (await loadFormats()).printInFormat(values.format, values);
    return EXIT.ok;
  }
  const { token, tokenType, scope, expiresAt } = await createClient(
    await clientOptions(values),
  ).issuedToken();
  const details = {
    token,
    token_type: tokenType,
    scope,
    expires_at: isoSeconds(toSeconds(expiresAt)),
    expires_in: toSeconds(expiresAt - Date.now()),
  };
  console.log(values.json ? showInvisible(JSON.stringify(details)) : token);
  return EXIT.ok;
});

export const run: Command = async (args) => {
  // Before the arguments are judged, since a mistake in them must be reported in Google's way too.
  const isForGoogle = args.some(
    (arg, at) => arg === "--format=google" || (arg === "--format" && args[at + 1] === "google"),
  );
  return (isForGoogle ? (await loadFormats()).reportingToGoogle(printToken) : printToken)(args);
};
