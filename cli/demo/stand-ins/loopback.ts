import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { createServer as createTlsServer } from "node:https";
import type { AddressInfo } from "node:net";
import { buffer } from "node:stream/consumers";

export type Handler = (request: Request) => Response | Promise<Response>;

/** What a faulty server does: sends another reply, drops the connection, or (undefined) answers as usual. */
type Misbehaviour = Response | "drop" | undefined;
type Fault = (request: Request) => Misbehaviour | Promise<Misbehaviour>;

export interface TlsIdentity {
  cert: string;
  key: string;
}

export interface StandInOptions {
  /** Milliseconds since the epoch. */
  now?: () => number;
  tls?: TlsIdentity;
}

interface SeenRequest {
  method: string;
  url: URL;
  headers: Headers;
  body: string;
}

export interface LoopbackServer {
  /** The origin, without a trailing slash. */
  url: string;
  /** Every request that came over the socket, oldest first. */
  requests: SeenRequest[];
  /** Answers without the socket, so that a test can play a host name that it cannot listen on. */
  handle: Handler;
  misbehave(fault: Fault): void;
  recover(): void;
  stop(): Promise<void>;
}

/** Serves on a free port of 127.0.0.1. `createHandler` gets the origin, which most providers publish. */
export async function listenOnLoopback(
  createHandler: (url: string) => Handler,
  tls?: TlsIdentity,
): Promise<LoopbackServer> {
  const server = tls ? createTlsServer(tls) : createServer();
  await once(server.listen(0, "127.0.0.1"), "listening");
  const scheme = tls ? "https" : "http";
  const url = `${scheme}://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const handle = createHandler(url);
  const requests: SeenRequest[] = [];
  let fault: Fault | undefined;

  async function serve(incoming: IncomingMessage, outgoing: ServerResponse): Promise<void> {
    const seen = await readRequest(incoming, scheme);
    requests.push(seen);
    const reply = (await fault?.(toRequest(seen))) ?? (await handle(toRequest(seen)));
    if (reply === "drop") {
      outgoing.destroy();
      return;
    }
    const body = Buffer.from(await reply.arrayBuffer());
    outgoing.writeHead(reply.status, Object.fromEntries(reply.headers)).end(body);
  }

  server.on("request", (incoming: IncomingMessage, outgoing: ServerResponse) => {
    serve(incoming, outgoing).catch(() => outgoing.destroy());
  });

  return {
    url,
    requests,
    handle,
    misbehave(next: Fault): void {
      fault = next;
    },
    recover(): void {
      fault = undefined;
    },
    async stop(): Promise<void> {
      const closed = once(server.close(), "close");
      server.closeAllConnections();
      await closed;
    },
  };
}

async function readRequest(incoming: IncomingMessage, scheme: string): Promise<SeenRequest> {
  const headers = new Headers();
  for (const [name, values] of Object.entries(incoming.headersDistinct)) {
    for (const value of values ?? []) headers.append(name, value);
  }
  return {
    method: incoming.method ?? "GET",
    // Joined, not resolved: a doubled slash in the path must stay visible.
    url: new URL(`${scheme}://${incoming.headers.host}${incoming.url}`),
    headers,
    body: (await buffer(incoming)).toString(),
  };
}

function toRequest({ method, url, headers, body }: SeenRequest): Request {
  return new Request(url, { method, headers, body: method === "GET" || method === "HEAD" ? null : body });
}
