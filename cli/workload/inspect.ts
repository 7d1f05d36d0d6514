import { findJwt } from "../../client/sources/jwt-text.ts";
import { proposeMethod } from "../../shared/identity/propose.ts";
import { decodeJwt, type UnverifiedJwt } from "../../shared/jwt/decode.ts";
import { claimTexts } from "../../shared/policy/claim-path.ts";
import { showInvisible } from "../../shared/util/text.ts";
import { isoSeconds } from "../../shared/util/time.ts";
import { type Command, EXIT, readArguments, usageError } from "../command.ts";
import { inputName, readInput } from "../input.ts";

const HELP = `Decodes a platform's token, and proposes the tightest method that would admit it.
It verifies nothing, makes no call, and does not print the token.

Usage: tokenferry inspect [FILE] [--json]

  FILE    The token (default: stdin)
  --json  Print the header, the claims and the proposal as JSON

Example:
  kubectl create token ledger-api --audience https://id.example.com | tokenferry inspect`;

const UNVERIFIED =
  "This token is unverified: its signature was not checked, and anyone can write these claims.";

export const run: Command = async (args) => {
  const { values, positionals } = readArguments(args, { json: { type: "boolean" } }, HELP, 1);
  const [path = "-"] = positionals;
  if (findJwt(path)) throw usageError("Give the token in a file or on stdin. Other users can see arguments.");
  if (positionals.length === 0 && process.stdin.isTTY) throw usageError("Name a file, or pipe the token in.");
  const jwt = decodeJwt(findJwt(await readInput(path)) ?? "");
  if (!jwt) throw usageError(`${inputName(path)} must hold one JWT and nothing else.`);

  const { notes, type, name, config } = proposeMethod(jwt);
  const method = { name, type, config };
  const report = { verified: false, header: jwt.header, claims: jwt.exactClaims, method, notes };
  const lines = values.json
    ? jsonLines(report)
    : [
        UNVERIFIED,
        "",
        ...facts(jwt),
        "",
        "The tightest method that would admit it. Add your app_connection_id:",
        "",
        ...jsonLines(method),
        ...(notes.length > 0 ? ["", ...notes.map((note) => `- ${note}`)] : []),
      ];
  // Claims are a stranger's text, and must not drive the terminal.
  console.log(lines.map(showInvisible).join("\n"));
  return EXIT.ok;
};

function facts({ claims }: UnverifiedJwt): string[] {
  const shown = (name: string): string => claimTexts(claims, [name]).join(", ") || "(none)";
  return [
    `Issuer    ${shown("iss")}`,
    `Subject   ${shown("sub")}`,
    `Audience  ${shown("aud")}`,
    `Expiry    ${typeof claims.exp === "number" ? describeExpiry(claims.exp) : "(none)"}`,
  ];
}

function describeExpiry(exp: number): string {
  const minutes = Math.floor((exp - Date.now() / 1000) / 60);
  if (minutes < 0) return `${isoSeconds(exp)} (expired)`;
  return `${isoSeconds(exp)} (in ${minutes < 120 ? `${minutes} min` : `${Math.floor(minutes / 60)} h`})`;
}

function jsonLines(value: unknown): string[] {
  return JSON.stringify(value, null, 2).split("\n");
}
