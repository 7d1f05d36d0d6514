import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { type RunningServer, startServer } from "../../functions/runtime/node/server.ts";
import { logToStderr, logToStdout } from "../../functions/runtime/node/stdout-log.ts";
import type { Log, LogEntry } from "../../shared/util/log.ts";
import { type Command, CommandError, EXIT, readArguments, stopSignal } from "../command.ts";
import { startLedgerApi } from "./ledger-api.ts";
import { startStandIns } from "./stand-ins/all.ts";
import { startOidcIssuer } from "./stand-ins/oidc.ts";
import { tour } from "./tour.ts";

const HELP = `Starts the service and stand-ins for the six providers on this machine, logs in with each identity
type, and shows one refusal. It needs no account and no network, and leaves nothing behind.

Usage: tokenferry demo [--keep-running]

  --keep-running  Log in yourself instead, as docs/tutorial.md shows. This starts an empty service, an issuer
                  of test credentials and an example API, and keeps them running until you press Ctrl+C.

Example:
  tokenferry demo`;

/** Notes a server that must be stopped when the demo ends. */
type Keep = <Server extends { stop(): Promise<void> }>(server: Server) => Server;

export const run: Command = async (args) => {
  const { values } = readArguments(args, { "keep-running": { type: "boolean" } }, HELP);
  const started: { stop(): Promise<void> }[] = [];
  const keep: Keep = (server) => {
    started.unshift(server);
    return server;
  };
  try {
    await (values["keep-running"] ? runUntilStopped(keep) : runTour(keep));
    return EXIT.ok;
  } catch (error) {
    throw new CommandError(`The demo failed: ${error instanceof Error ? error.message : String(error)}`);
  } finally {
    for (const server of started) await server.stop();
  }
};

async function startService(keep: Keep, log: Log): Promise<RunningServer> {
  const dataDir = await mkdtemp(join(tmpdir(), "tokenferry-demo-"));
  keep({ stop: () => rm(dataDir, { recursive: true, force: true }) });
  // An empty environment keeps the demo away from any table or KMS key that this shell names.
  return keep(await startServer({ port: 0, dataDir, allowLoopback: true, env: {}, log }));
}

async function runTour(keep: Keep): Promise<void> {
  const logs: LogEntry[] = [];
  const standIns = keep(await startStandIns());
  const service = await startService(keep, (entry) => logs.push(entry));
  await tour({ ...service, logs }, standIns);
}

async function runUntilStopped(keep: Keep): Promise<void> {
  const stopped = stopSignal();
  const issuer = keep(await startOidcIssuer());
  const service = await startService(keep, logToStdout);
  const api = keep(await startLedgerApi(service.issuer));
  // On stderr, apart from the log, because it holds the admin token.
  logToStderr(`Tokenferry, an issuer of test credentials and an example API are running on this machine.
Paste these lines into a second terminal, and follow docs/tutorial.md there:

  export TOKENFERRY_URL=${service.url}
  export TOKENFERRY_ADMIN_TOKEN=${service.adminToken}
  export DEMO_ISSUER=${issuer.issuer}
  export DEMO_API=${api.url}

The console is at ${service.url}/console, and the service's log follows here.
Press Ctrl+C to stop. Nothing is kept.
`);
  await stopped;
}
