// Runs beside the job's later steps, for as long as the token file's directory is there.
// The post step removes that, and so does the runner when the job ends.
import { existsSync, rmSync } from "node:fs";
import { dirname } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { logIn } from "./login.mjs";
import { describe, replaceFile } from "./runner.mjs";

const RETRY_MS = 30_000;

const [tokenFile = "", firstSeconds] = process.argv.slice(2);
const failureFile = `${tokenFile}.failure`;

for (let dueAt = Date.now() + Number(firstSeconds) * 500; existsSync(dirname(tokenFile)); await sleep(500)) {
  if (Date.now() < dueAt) continue;
  try {
    const { token, seconds } = await logIn();
    replaceFile(tokenFile, token);
    rmSync(failureFile, { force: true });
    dueAt = Date.now() + seconds * 500;
  } catch (error) {
    // This process has no log, so the post step reports it.
    if (existsSync(dirname(tokenFile))) replaceFile(failureFile, describe(error));
    dueAt = Date.now() + RETRY_MS;
  }
}
