import type { IncomingMessage, Server, ServerResponse } from "node:http";
import { getRequestListener } from "@hono/node-server";
import type { Log } from "../../../shared/util/log.ts";
import type { Clock } from "../../../shared/util/time.ts";
import type { App } from "../../http/app.ts";
import { limitConnections } from "./connections.ts";
import { thumbprintOf } from "./http-server.ts";
import { nextTurn } from "./next-turn.ts";
import { createCapacity, RequestPlace } from "./request-place.ts";
import { shedLog } from "./shed-log.ts";

/** Of all connections together. */
const MAX_PIPELINED = 1000;

/** Not in a WeakMap: a place refers to its request, and V8 would then keep both until its next full collection. */
type Placed = { place?: RequestPlace };

/** The app needs its own address, so a request can come before `currentApp` has one to give. */
export function answerRequests(
  server: Server,
  currentApp: () => App | undefined,
  ports: { log: Log; now: Clock },
): void {
  const noteShed = shedLog(ports);
  const capacity = createCapacity(noteShed);
  let pipelined = 0;

  const respond = getRequestListener(async (request, { incoming }) => {
    await nextTurn();
    const [app, place] = [currentApp(), (incoming as Placed).place];
    if (!app || !place) return new Response(null, { status: 503, headers: { "retry-after": "1" } });
    const transport = { certificateThumbprint: thumbprintOf(incoming.socket), place };
    return place.keepFor(Promise.resolve(app.fetch(request, transport)));
  });

  async function serve(incoming: IncomingMessage & Placed, outgoing: ServerResponse): Promise<void> {
    const place = new RequestPlace(capacity, incoming, outgoing);
    incoming.place = place;
    await respond(incoming, outgoing);
    place.watchReply();
  }

  /** Node would start every request that a connection sends ahead, and one packet can hold thousands. */
  function serveAfterEarlierReplies(incoming: IncomingMessage, outgoing: ServerResponse): void {
    if (incoming.socket.destroyed) return;
    if (pipelined === MAX_PIPELINED) {
      noteShed("pipelining");
      incoming.socket.destroy();
      return;
    }
    pipelined++;
    const leaveLine = (): void => void pipelined--;
    incoming.once("close", leaveLine);
    outgoing.once("socket", () => {
      if (incoming.closed) return;
      incoming.off("close", leaveLine);
      leaveLine();
      void serve(incoming, outgoing);
    });
  }

  limitConnections(server, () => noteShed("connections"));
  server.on("request", (incoming, outgoing) => {
    if (outgoing.socket) void serve(incoming, outgoing);
    else serveAfterEarlierReplies(incoming, outgoing);
  });
}
