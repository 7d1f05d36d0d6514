// The runner starts this file straight from a checkout, so it can use neither a package nor a build's output.
import { spawn } from "node:child_process";
import { mkdtempSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { readHandover } from "./clouds.mjs";
import { logIn, serviceUrl } from "./login.mjs";
import { command, describe, replaceFile, StepError, setValues, variable } from "./runner.mjs";

/**
 * Keeps the token in a file for the job's later steps, and points the cloud's SDKs at it.
 * @param {import("./clouds.mjs").Handover} handover
 * @param {{ token: string, seconds: number }} issued
 */
function handOver({ variables, rivals, config }, { token, seconds }) {
  const temporary = variable("RUNNER_TEMP");
  if (!temporary) throw new StepError("RUNNER_TEMP is not set, so there is no place for the token file.");
  const directory = mkdtempSync(join(temporary, "tokenferry-"));
  setValues("GITHUB_STATE", { directory });
  const tokenFile = join(directory, "token");
  replaceFile(tokenFile, token);
  if (config) replaceFile(`${tokenFile}.json`, config(tokenFile));
  setValues("GITHUB_ENV", {
    ...variables(tokenFile, token, serviceUrl().href),
    // Or a later tokenferry command would detect the cloud's variables, and log in with our own token.
    ...(!variable("TOKENFERRY_TOKEN_FILE") && {
      TOKENFERRY_SOURCE: variable("TOKENFERRY_SOURCE") ?? "github",
    }),
  });
  // An action can set a variable, and cannot remove one.
  for (const name of rivals.filter(variable))
    command("warning", `The job sets ${name}, which the cloud's SDKs prefer to this token.`);

  const renewer = fileURLToPath(new URL("renew.mjs", import.meta.url));
  spawn(process.execPath, [renewer, tokenFile, String(seconds)], { detached: true, stdio: "ignore" }).unref();
}

async function main() {
  const handover = readHandover();
  const issued = await logIn();
  if (handover) handOver(handover, issued);
  const expiresAt = `${new Date(Date.now() + issued.seconds * 1000).toISOString().slice(0, -5)}Z`;
  setValues("GITHUB_OUTPUT", { token: issued.token, "expires-at": expiresAt });
  console.log(`Logged in. The token is valid until ${expiresAt}.`);
}

await main().catch((error) => {
  command("error", describe(error));
  process.exitCode = 1;
});
