import { startStandIns } from "../../../cli/demo/stand-ins/all.ts";
import { allRoutes } from "../../../functions/all-routes.ts";
import { createApp } from "../../../functions/http/app.ts";
import { startDeployment } from "../../support/in-process.ts";
import { forThisTest } from "../../support/lifetime.ts";

/** From the app itself, so that a new route cannot be missed: "POST /oauth/token". */
export const ROUTES = createApp({ issuer: "https://id.example.com" }, ...allRoutes({})).routes.map(
  ({ method, path }) => `${method} ${path}`,
);

export const isAdminApi = (route: string) => / \/workload-identity\/(?!login)/.test(route);

/**
 * An instance with no socket, and all the stand-ins. Its outside calls are handed to the stand-ins directly,
 * and any other fails here: whatever URL a fuzzed request names, nothing connects to it.
 */
export async function startFencedWorld() {
  const deployment = await startDeployment();
  const { stop: _stop, ...standIns } = await forThisTest(startStandIns());
  const hosts = new Map(Object.values(standIns).map(({ url, handle }) => [url, handle]));
  /** The origins that the service asked for and that no stand-in plays. */
  const strays = [];

  async function fencedFetch(url: string, { method, headers, body }) {
    const { origin } = new URL(url);
    if (hosts.has(origin)) return hosts.get(origin)(new Request(url, { method, headers, body }));
    strays.push(origin);
    throw new TypeError(`No stand-in plays ${origin}.`);
  }
  const startFencedInstance = (changes = {}) => deployment.startInstance({ fetch: fencedFetch, ...changes });
  return { ...deployment, ...startFencedInstance(), ...standIns, startFencedInstance, hosts, strays };
}
