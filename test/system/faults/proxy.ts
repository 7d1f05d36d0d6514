import { once } from "node:events";
import { Agent, createServer, request } from "node:http";
import { buffer } from "node:stream/consumers";

export function respond(outgoing, { status = 200, type = "application/json", body }) {
  outgoing.writeHead(status, { "content-type": type }).end(body);
}

export async function passOn({ outgoing, forward }) {
  respond(outgoing, await forward());
}

/**
 * Stands between the service and one upstream. `handleWith` replaces `passOn` for each call, which has
 * `incoming`, `outgoing` and `forward()`. The Host header is kept, so SigV4 signatures still hold.
 */
export async function startProxy(target: string) {
  const agent = new Agent({ keepAlive: true, timeout: 2000 });
  let handle = passOn;
  let open = 0;

  async function forward({ url, method, headers }, body) {
    const [reply] = await once(request(target + url, { method, headers, agent }).end(body), "response");
    return { status: reply.statusCode, type: reply.headers["content-type"], body: await buffer(reply) };
  }

  const server = createServer({ keepAliveTimeout: 60_000 }, async (incoming, outgoing) => {
    open++;
    outgoing.once("close", () => open--);
    try {
      const body = await buffer(incoming);
      await handle({ incoming, outgoing, forward: () => forward(incoming, body) });
    } catch {
      outgoing.destroy();
    }
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const { port } = server.address();

  return {
    url: `http://127.0.0.1:${port}`,
    /** Calls that have come in and have not been answered or given up. */
    openCalls: () => open,
    handleWith(next) {
      handle = next;
    },
    /** The port stays ours: were it closed, another process could take it and get the service's calls. */
    resetConnections(isOn: boolean) {
      server.off("connection", reset);
      if (!isOn) return;
      server.on("connection", reset);
      server.closeAllConnections();
    },
    async stop() {
      const closed = once(server.close(), "close");
      server.closeAllConnections();
      agent.destroy();
      await closed;
    },
  };
}

function reset(socket) {
  socket.resetAndDestroy();
}
