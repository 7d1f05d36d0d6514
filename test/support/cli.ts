import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { expect, onTestFinished, vi } from "vitest";
import { shellQuoted } from "../../shared/util/text.ts";

const FROM_SOURCE = [process.execPath, resolve("cli/main.ts")];

export function scratchDir() {
  const directory = mkdtempSync(join(tmpdir(), "tokenferry-test-"));
  onTestFinished(() => rmSync(directory, { recursive: true, force: true, maxRetries: 3 }));
  return directory;
}

/** Makes `tokenferry` a program in this directory, for a shell that has it on its PATH. */
export function installCommand(directory: string) {
  const launcher = `#!/bin/sh\nexec ${FROM_SOURCE.map(shellQuoted).join(" ")} "$@"\n`;
  writeFileSync(join(directory, "tokenferry"), launcher, { mode: 0o755 });
}

/** Starts the command with PATH and the compile cache as its only variables. It is killed when the test ends. */
export function spawnCli(
  args: string[],
  { env = {}, cwd = undefined, input = "", command = FROM_SOURCE } = {},
) {
  const child = spawn(command[0], [...command.slice(1), ...args], {
    cwd,
    env: { PATH: process.env.PATH, NODE_COMPILE_CACHE: process.env.NODE_COMPILE_CACHE, ...env },
  });
  const output = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"]) {
    child[name].setEncoding("utf8").on("data", (text) => {
      output[name] += text;
    });
  }
  child.stdin.on("error", () => undefined).end(input);
  const ended = once(child, "close").then(([code, signal]) => ({ code, signal, ...output }));
  onTestFinished(async () => {
    child.kill("SIGKILL");
    await ended;
  });
  return { child, output, ended };
}

export function runCli(args: string[], options = {}) {
  return spawnCli(args, options).ended;
}

/** `tokenferry serve` on a free port, once it listens. */
export async function spawnServe(dataDir: string, args: string[] = [], options = {}) {
  const serve = spawnCli(["serve", "--port", "0", "--data-dir", dataDir, ...args], options);
  await vi.waitFor(() => expect(serve.output.stderr).toMatch(/listening on .*\n/), { timeout: 30_000 });
  return { ...serve, url: /listening on ([^\s,]+)/.exec(serve.output.stderr)[1] };
}
