import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { nodeFetch } from "../../functions/runtime/node/fetch.ts";
import { startServer } from "../../functions/runtime/node/server.ts";
import { createClient } from "./client.ts";

/**
 * The real Node server on a free port, with a temporary data directory.
 *
 * `hosts` maps an origin to the handler that plays it. Apart from those, only loopback is reachable,
 * so no test calls out, however wrong the service is. `fetched` lists every URL that it asked for.
 */
export async function startTestService({ hosts = {}, ...options } = {}) {
  const dataDir = await mkdtemp(join(tmpdir(), "tokenferry-test-"));
  const entries = [];
  const fetched: string[] = [];

  async function fencedFetch(url: string, init) {
    fetched.push(url);
    const { origin, hostname } = new URL(url);
    if (hosts[origin]) return hosts[origin](new Request(url, init));
    if (["127.0.0.1", "localhost"].includes(hostname)) return nodeFetch(url, init);
    throw new TypeError(`No stand-in plays ${origin}.`);
  }

  const log = (entry) => entries.push(entry);
  const start = (port: number) =>
    startServer({ port, dataDir, allowLoopback: true, env: {}, fetch: fencedFetch, log, ...options });
  let server = await start(0);

  const target = {
    get url() {
      return server.url;
    },
    issuer: server.issuer,
    adminToken: server.adminToken,
    logs: () => entries,
    async stop() {
      await server.stop();
      await rm(dataDir, { recursive: true, force: true });
    },
  };

  /** A new instance on the same data, so nothing cached in memory is left. It has a new port and the old issuer. */
  async function restart() {
    await server.stop();
    options.issuer = target.issuer;
    server = await start(0);
  }

  return Object.assign(target, { client: createClient(target), fetched, restart });
}
