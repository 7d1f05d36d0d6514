import { execFile } from "node:child_process";
import { mkdtemp, readdir, readFile, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { dirname, join, resolve } from "node:path";
import { promisify } from "node:util";

export const WRANGLER = resolve("node_modules/wrangler/bin/wrangler.js");

/** No account, no telemetry, no update check, and no file outside `home`. */
export function wranglerEnv(home: string) {
  return {
    PATH: `${dirname(process.execPath)}:${process.env.PATH}`,
    HOME: home,
    NODE_COMPILE_CACHE: process.env.NODE_COMPILE_CACHE,
    NO_COLOR: "1",
    DO_NOT_TRACK: "1",
    WRANGLER_SEND_METRICS: "false",
    WRANGLER_SEND_ERROR_REPORTS: "false",
    WRANGLER_HIDE_BANNER: "true",
    CLOUDFLARE_CF_FETCH_ENABLED: "false",
  };
}

/** Runs `wrangler deploy --dry-run`, and returns the script that it would upload and what it printed. */
export async function dryRunDeploy({ config = "wrangler.toml", entry = undefined, env = {} } = {}) {
  const home = await mkdtemp(join(tmpdir(), "tokenferry-wrangler-"));
  const outdir = join(home, "bundle");
  try {
    const args = ["deploy", ...(entry ? [entry] : []), "--dry-run", "--config", config, "--outdir", outdir];
    const { stdout, stderr } = await promisify(execFile)(process.execPath, [WRANGLER, ...args], {
      env: { ...wranglerEnv(home), ...env },
    });
    const name = (await readdir(outdir)).find((file) => file.endsWith(".js"));
    return { script: await readFile(join(outdir, name), "utf8"), output: stdout + stderr };
  } finally {
    await rm(home, { recursive: true, force: true });
  }
}
