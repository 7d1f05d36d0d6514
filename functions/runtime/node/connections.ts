import { readFileSync } from "node:fs";
import type { Server, ServerResponse } from "node:http";
import type { Socket } from "node:net";
import { Server as TlsServer } from "node:tls";

const MAX_CONNECTIONS = 10_000;

/** Half of the files that the process may open are left for the store and for calls to upstreams. */
function connectionLimit(): number {
  try {
    const files = /^Max open files +(\d+)/m.exec(readFileSync("/proc/self/limits", "utf8"))?.[1];
    return Math.min(MAX_CONNECTIONS, Math.floor(Number(files ?? Number.POSITIVE_INFINITY) / 2));
  } catch {
    return MAX_CONNECTIONS;
  }
}

/**
 * Past the limit, a new connection displaces the one that has waited longest for its client.
 * Node's own `maxConnections` refuses the new one, so held connections would shut out everyone.
 */
export function limitConnections(server: Server, onDrop: () => void): void {
  const limit = connectionLimit();
  /**
   * Each with its unfinished reply. The one that was used last is last. A reply is not the value itself, because a
   * Map's outgrown tables keep their values until V8's next full collection.
   */
  const open = new Map<Socket, { reply?: ServerResponse | undefined }>();

  function touch(socket: Socket, reply?: ServerResponse): void {
    const use = open.get(socket);
    if (!use) return;
    use.reply = reply;
    open.delete(socket);
    open.set(socket, use);
  }

  function add(socket: Socket): void {
    open.set(socket, {});
    socket.once("close", () => open.delete(socket));
  }

  // It ends at the latest with the new connection, which has sent nothing yet.
  function dropOne(): void {
    for (const [socket, { reply }] of open) {
      if (reply?.req.complete && !reply.writableEnded) {
        touch(socket, reply);
        continue;
      }
      open.delete(socket);
      socket.destroy();
      onDrop();
      return;
    }
  }

  // Requests come on the TLS socket, which only its addresses tie to the connection under it.
  const shakingHands = new Map<string, Socket>();
  const addressesOf = ({ localAddress, remoteAddress, remotePort }: Socket): string =>
    `${localAddress} ${remoteAddress} ${remotePort}`;
  if (server instanceof TlsServer) {
    server.on("connection", (socket: Socket) => {
      const addresses = addressesOf(socket);
      shakingHands.set(addresses, socket);
      socket.once("close", () => shakingHands.delete(addresses));
    });
    server.on("secureConnection", (socket) => {
      const plain = shakingHands.get(addressesOf(socket));
      if (plain && open.delete(plain)) add(socket);
    });
  }

  server.on("connection", (socket) => {
    add(socket);
    if (open.size > limit) dropOne();
  });
  server.on("request", ({ socket }, reply) => {
    touch(socket, reply);
    reply.once("close", () => open.get(socket)?.reply === reply && touch(socket));
  });
}
