// Runs when the job ends. Removing the directory also ends renew.mjs.
import { existsSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { command, variable } from "./runner.mjs";

const directory = variable("STATE_directory");
if (directory) {
  const failureFile = join(directory, "token.failure");
  if (existsSync(failureFile))
    command("warning", `The token file could not be renewed. ${readFileSync(failureFile, "utf8")}`);
  rmSync(directory, { recursive: true, force: true, maxRetries: 3 });
}
