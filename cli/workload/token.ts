import { showInvisible } from "../../shared/util/text.ts";
import { isoSeconds, toSeconds } from "../../shared/util/time.ts";
import { type Command, EXIT, readArguments } from "../command.ts";
import { clientFromFlags, LOGIN_FLAGS, LOGIN_HELP, reportingLoginErrors } from "./login-flags.ts";

const HELP = `Finds this workload's credential, logs in with it, and prints the token and nothing else.

Usage: tokenferry token [options]

${LOGIN_HELP}
  --json             Print the token with its type, scope and expiry, as JSON

Exit codes: 2 for a wrong setting or no credential, 3 for a refusal, 4 for an outage.

Example:
  curl -H "Authorization: Bearer $(tokenferry token --scope ledger:read)" https://ledger.example.com`;

export const run: Command = reportingLoginErrors(async (args) => {
  const { values } = readArguments(args, { ...LOGIN_FLAGS, json: { type: "boolean" } }, HELP);
  const client = await clientFromFlags(values);
  const { token, tokenType, scope, expiresAt } = await client.issuedToken();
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
