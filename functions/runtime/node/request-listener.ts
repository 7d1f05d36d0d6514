import type { RequestListener } from "node:http";
import { getRequestListener } from "@hono/node-server";
import type { Log } from "../../../shared/log.ts";
import type { Clock } from "../../../shared/util/time.ts";
import type { App } from "../../http/app.ts";
import { transportOf } from "./http-server.ts";
import { nextTurn } from "./next-turn.ts";

/** The app needs its own address, so a request can come before `currentApp` has one to give. */
export function requestListener(
  currentApp: () => App | undefined,
  _ports: { log: Log; now: Clock },
): RequestListener {
  const notYet = (): Response => new Response(null, { status: 503, headers: { "retry-after": "1" } });
  return getRequestListener(async (request, { incoming }) => {
    await nextTurn();
    return currentApp()?.fetch(request, transportOf(incoming.socket)) ?? notYet();
  });
}
