import { spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";

export const ISSUER = "https://id.example.com";
const ADMIN_TOKEN = "bootstrap-token-for-the-fault-runs";
const PUBLIC_DEADLINE_MS = 15_000;
const ADMIN_DEADLINE_MS = 30_000;
const MAIN = fileURLToPath(new URL("../../../cli/main.ts", import.meta.url));
const PROBE = ["--expose-gc", "--import", new URL("probe.ts", import.meta.url).href];
/** The audit entry of a large record is left out of `log`. */
const MAX_LINE_LENGTH = 100_000;

/**
 * The real command, once it listens. `log` fills with its entries. With `isProbed`, `ask` reaches probe.ts in it.
 * `through` is a command that runs it in its own place, such as prlimit.
 */
export async function startProcess(args: string[], { env = {}, isProbed = false, through = [] } = {}) {
  const [program, ...rest] = [...through, process.execPath, ...(isProbed ? PROBE : []), MAIN, ...args];
  const child = spawn(program, rest, {
    env: { PATH: process.env.PATH, ...env },
    stdio: ["ignore", "pipe", "pipe", isProbed ? "ipc" : "ignore"],
  });
  const ended = once(child, "close");
  const killNow = () => child.kill("SIGKILL");
  process.once("exit", killNow);
  async function kill() {
    process.off("exit", killNow);
    killNow();
    await ended;
  }

  const log = [];
  createInterface(child.stdout).on("line", (line) => {
    // A kill can cut the last line short.
    if (line.endsWith("}") && line.length < MAX_LINE_LENGTH && !child.killed) log.push(JSON.parse(line));
  });
  let stderr = "";
  const url = await new Promise((resolve, reject) => {
    const giveUp = setTimeout(killNow, 60_000);
    ended.then(() => reject(new Error(`tokenferry ${args[0]} did not start: ${stderr}`)));
    ended.finally(() => clearTimeout(giveUp));
    child.stderr.on("data", (text) => {
      stderr += text;
      const address = /listening on ([^\s,]+).*\n/.exec(stderr)?.[1];
      if (!address) return;
      clearTimeout(giveUp);
      resolve(address);
    });
  });

  async function ask(question: string, argument = undefined) {
    child.send({ question, argument });
    const [{ answer }] = await once(child, "message", { signal: AbortSignal.timeout(60_000) });
    return answer;
  }
  return { url, log, kill, ask };
}

export async function startServeProcess(dataDir: string, env = {}, options = {}) {
  const flags = ["--port", "0", "--data-dir", dataDir, "--issuer", ISSUER, "--allow-loopback"];
  const server = await startProcess(["serve", ...flags], {
    ...options,
    env: { TOKENFERRY_ADMIN_TOKEN: ADMIN_TOKEN, ...env },
  });
  const { url } = server;

  /** Never throws: `status` is "late" for no whole reply within the deadline, and "cut" for a broken connection. */
  async function send(method: string, path: string, { body = undefined, headers = {}, deadlineMs }) {
    const startedAt = performance.now();
    const signal = AbortSignal.timeout(deadlineMs);
    try {
      const reply = await fetch(url + path, { method, headers, body: body && JSON.stringify(body), signal });
      const text = await reply.text();
      return {
        status: reply.status,
        body: text.startsWith("{") ? JSON.parse(text) : undefined,
        requestId: reply.headers.get("x-request-id"),
        retryAfter: reply.headers.get("retry-after"),
        ms: performance.now() - startedAt,
      };
    } catch {
      return { status: signal.aborted ? "late" : "cut", ms: performance.now() - startedAt };
    }
  }

  const headers = { authorization: `Bearer ${ADMIN_TOKEN}` };
  return {
    ...server,
    issuer: ISSUER,
    adminToken: ADMIN_TOKEN,
    get: (path: string) => send("GET", path, { deadlineMs: PUBLIC_DEADLINE_MS }),
    login: (body, deadlineMs = PUBLIC_DEADLINE_MS) =>
      send("POST", "/workload-identity/login", { body, deadlineMs }),
    admin: (method: string, path: string, body = undefined) =>
      send(method, `/workload-identity${path}`, { body, headers, deadlineMs: ADMIN_DEADLINE_MS }),
  };
}
