import { type LookupAddress, lookup } from "node:dns";
import type { Agent, IncomingMessage } from "node:http";
import type { LookupFunction } from "node:net";
import { proxyUrl, type Variables } from "../../../outbound/proxy.ts";
import { bodyOf, http, https, replyTo, TOLERANT_OPTIONS } from "../../../outbound/sockets.ts";
import { addressProblem, asHostname, type Reach } from "../../../shared/net/address.ts";
import { CallDeclined, type UpstreamFetch, type UpstreamInit } from "../../../shared/net/upstream.ts";
import { BoundedMap } from "../../../shared/util/bounded-map.ts";

const KEPT_ALIVE = { keepAlive: true, timeout: 30_000, maxFreeSockets: 64 };

/**
 * Node's own fetch takes neither a CA for one call, nor a say in which addresses a name may resolve to.
 * Throws a SettingError if `env` names a proxy that cannot be used.
 */
export function createNodeFetch(env: Variables, resolve: typeof lookup = lookup): UpstreamFetch {
  const hasProxy = proxyUrl(env) !== undefined;
  const agents = new BoundedMap<string, Agent>(500);

  async function newAgent({ protocol }: URL, options?: typeof KEPT_ALIVE): Promise<Agent> {
    if (protocol === "http:") return new http.Agent(options);
    if (!hasProxy) return new https.Agent(options);
    return new (await import("../../../outbound/proxy-agent.ts")).ProxyAgent(env, options);
  }

  return async (address, init) => {
    const url = new URL(address);
    const { reach, caPem, signal } = init;
    // A socket is reused only by calls with the same trust and reach as the one that opened it.
    const key = `${url.protocol} ${reach?.private} ${reach?.loopback} ${caPem}`;
    const agent = agents.get(key) ?? (await newAgent(url, KEPT_ALIVE));
    agents.set(key, agent);
    const guard = reach && guardedLookup(reach, resolve);
    return send(url, init, agent, guard).catch(async (error: unknown) => {
      if (error instanceof StaleSocket && !signal.aborted) return send(url, init, await newAgent(url), guard);
      throw error;
    });
  };
}

/** For this machine and the pod's own API server, which no proxy stands before. */
export const nodeFetch: UpstreamFetch = createNodeFetch({});

/** The server closed an idle connection just as it was used again. */
class StaleSocket extends Error {}

async function send(url: URL, init: UpstreamInit, agent: Agent, lookup?: LookupFunction): Promise<Response> {
  const { method, headers, body, signal, caPem, reach } = init;
  const transport = url.protocol === "https:" ? https : http;
  const options = { ...TOLERANT_OPTIONS, method, headers, agent, ca: caPem, lookup, tunnelSignal: signal };
  signal.throwIfAborted();

  const request = transport.request(url, options).end(body);
  return replyTo(request, signal, (reply) => toResponse(reply, method)).catch(
    (error: NodeJS.ErrnoException) => {
      // Only calls to an issuer, STS or a cluster are repeated here: they change nothing.
      throw reach && request.reusedSocket && error.code === "ECONNRESET" ? new StaleSocket() : error;
    },
  );
}

/** Checks the addresses that the socket will really use, so a name cannot be rebound after the check. */
export function guardedLookup(reach: Reach, resolve: typeof lookup): LookupFunction {
  return (hostname, options, callback) => {
    resolve(hostname, { ...options, all: true }, (error, addresses: LookupAddress[]) => {
      if (error) return callback(error, []);
      const problem = addresses
        .map(({ address }) => addressProblem(asHostname(address) ?? "0.0.0.0", reach))
        .find(Boolean);
      if (problem) return callback(new CallDeclined(problem), []);
      return options.all
        ? callback(null, addresses)
        : callback(null, addresses[0]?.address ?? "", addresses[0]?.family);
    });
  };
}

function toResponse(reply: IncomingMessage, method: string): Response {
  const headers = { "content-type": reply.headers["content-type"] ?? "" };
  return new Response(bodyOf(reply, method), { status: reply.statusCode ?? 0, headers });
}
