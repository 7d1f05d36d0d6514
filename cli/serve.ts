import { X509Certificate } from "node:crypto";
import { resolve } from "node:path";
import { acceptParts } from "../functions/runtime/node/data-dir/accept.ts";
import { isPart, PARTS } from "../functions/runtime/node/data-dir/inventory.ts";
import { DEFAULT_DATA_DIR, dataFiles } from "../functions/runtime/node/data-dir.ts";
import type { TlsOptions } from "../functions/runtime/node/http-server.ts";
import { type RunningServer, startServer } from "../functions/runtime/node/server.ts";
import { logToStderr } from "../functions/runtime/node/stdout-log.ts";
import { variable } from "../shared/util/environment.ts";
import { PemError, readPublicPem } from "../shared/util/pem.ts";
import { showInvisible } from "../shared/util/text.ts";
import {
  type Command,
  EXIT,
  readAlgorithm,
  readArguments,
  readPort,
  stopSignal,
  usageError,
} from "./command.ts";
import { readInput } from "./input.ts";

const HELP = `Runs the service. It needs no settings: it makes its own secrets and keeps them in the data directory.
Log lines go to stdout, as JSON.

Usage: tokenferry serve [options]

  --host HOST       The address to listen on (default 127.0.0.1)
  --port N          The port (default 8080; 0 picks a free one)
  --data-dir DIR    Where the store, keys and secrets are kept (default ${DEFAULT_DATA_DIR})
  --issuer URL      The public URL (default TOKENFERRY_ISSUER, or the address it listens on)
  --algorithm ALG   For a new key file: ES256 (the default), or RS256, which Entra needs
  --allow-loopback  Let methods use loopback and http upstreams, for trials
  --public-metrics  Serve /metrics without an admin token
  --accept NAME     Take a changed or lost file of the data directory as it now is, and exit (repeatable)

  --tls-cert FILE       Serve HTTPS with this PEM certificate chain
  --tls-key FILE        and its key
  --tls-client-ca FILE  Bind tokens to client certificates that this CA has issued

With TOKENFERRY_TABLE it uses DynamoDB, and with TOKENFERRY_KMS_KEY_IDS it signs in KMS.

Example:
  tokenferry serve --host 0.0.0.0 --data-dir /var/lib/tokenferry --issuer https://id.example.com`;

const FLAGS = {
  host: { type: "string" },
  port: { type: "string", default: "8080" },
  "data-dir": { type: "string", default: DEFAULT_DATA_DIR },
  issuer: { type: "string" },
  algorithm: { type: "string" },
  "allow-loopback": { type: "boolean" },
  "public-metrics": { type: "boolean" },
  accept: { type: "string", multiple: true },
  "tls-cert": { type: "string" },
  "tls-key": { type: "string" },
  "tls-client-ca": { type: "string" },
} as const;

export const run: Command = async (args) => {
  const { values } = readArguments(args, FLAGS, HELP);
  const dataDir = resolve(values["data-dir"]);
  if (values.accept) return accept(dataDir, values.accept);
  const stopped = stopSignal();
  const server = await startServer({
    host: values.host || undefined,
    port: readPort("--port", values.port),
    dataDir,
    issuer: values.issuer,
    algorithm: readAlgorithm(values.algorithm),
    allowLoopback: values["allow-loopback"],
    publicMetrics: values["public-metrics"],
    tls: await readTls(values["tls-cert"], values["tls-key"], values["tls-client-ca"]),
    env: process.env,
  });
  // On stderr, apart from the log: the first greeting holds the admin token.
  for (const notice of server.notices) logToStderr(`warning: ${showInvisible(notice)}`);
  logToStderr(greeting(server, dataDir));
  await stopped;
  await server.stop();
  logToStderr("Tokenferry has stopped.");
  return EXIT.ok;
};

/** It does not go on to serve, so that the flag cannot stay in a unit file and switch the checks off. */
async function accept(dataDir: string, names: string[]): Promise<number> {
  if (!names.every(isPart)) throw usageError(`--accept takes one of: ${PARTS.join(", ")}.`);
  for (const line of await acceptParts(dataDir, names, process.env)) console.log(showInvisible(line));
  console.log("Now start tokenferry serve without --accept.");
  return EXIT.ok;
}

async function readTls(
  certFile?: string,
  keyFile?: string,
  caFile?: string,
): Promise<TlsOptions | undefined> {
  if (certFile === undefined && keyFile === undefined && caFile === undefined) return undefined;
  if (!certFile || !keyFile) throw usageError("TLS needs both --tls-cert and --tls-key.");
  const tls: TlsOptions = { cert: await readInput(certFile), key: await readInput(keyFile) };
  if (caFile === undefined) return tls;
  const pem = await readInput(caFile);
  try {
    // Node would take an empty or damaged file in silence, and then trust the public CAs or nobody.
    return {
      ...tls,
      clientCa: readPublicPem(pem)
        .map(({ der }) => new X509Certificate(der).toString())
        .join(""),
    };
  } catch (error) {
    throw usageError(
      `--tls-client-ca ${error instanceof PemError ? error.message : "must hold only certificates."}`,
    );
  }
}

function greeting({ url, issuer, adminToken, adminTokenIsNew }: RunningServer, dataDir: string): string {
  const listening = `Tokenferry is listening on ${url}${issuer === url ? "" : `, as ${issuer}`}`;
  if (!adminTokenIsNew) {
    // The commands read the same variable, so a shell may hold one that was never meant for this service.
    const isFromSetting = adminToken === variable(process.env, "TOKENFERRY_ADMIN_TOKEN");
    const place = isFromSetting
      ? "the value of TOKENFERRY_ADMIN_TOKEN"
      : `in ${dataFiles(dataDir).adminToken}`;
    return adminToken ? `${listening}\nThe bootstrap admin token is ${place}` : listening;
  }
  return `${listening}

The admin token is new. Later starts do not print it, but it stays in ${dataFiles(dataDir).adminToken}

  export TOKENFERRY_URL=${url}
  export TOKENFERRY_ADMIN_TOKEN=${adminToken}

Next, set those two variables in another terminal, and check the service with: tokenferry doctor
Then let a workload log in: docs/log-in/ has a page for each platform.
The console takes the same token: ${url}/console
`;
}
