import type { Context } from "hono";
import { HonoBase } from "hono/hono-base";
import { PatternRouter } from "hono/router/pattern-router";
import { TrieRouter } from "hono/router/trie-router";
import { outcomeOf } from "../../shared/activity/outcome.ts";
import { Refusal } from "../../shared/policy/checks.ts";
import type { Services } from "../../shared/services.ts";
import { RequestError } from "../../shared/util/errors.ts";
import { Overloaded, type Place } from "../../shared/util/place.ts";
import { isoTime } from "../../shared/util/time.ts";

/** What a runtime knows about a request that the request itself cannot be trusted to say. */
export interface Transport {
  /** The `x5t#S256` of a client certificate that the platform has verified. */
  certificateThumbprint?: string | undefined;
  /** Where the runtime itself must shed load. */
  place?: Place & BodyReader;
}

/** Such a runtime reads the body too, to bound the bytes in flight. Both throw Overloaded. */
export interface BodyReader {
  /** Undefined when the body is longer. */
  readBody(maxBytes: number): Promise<Uint8Array | undefined>;
  /** Takes a place for the work on a body of this size. */
  enterWithBody(bytes: number): Promise<void>;
}

type AppEnv = { Bindings: Transport; Variables: { requestId?: string } };
export type App = HonoBase<AppEnv>;
export type AppContext = Context<AppEnv>;

/** Adds one group of routes. A deployable function is a list of these. */
export type Routes = (app: App, services: Services) => void;

/** Hono falls back to this router for the whole service's routes, so its others would only fill the bundles. */
export function emptyApp(): App {
  return new HonoBase({ strict: false, router: new TrieRouter() });
}

export function createApp(services: Services, ...groups: Routes[]): App {
  return withRoutes(emptyApp(), services, groups);
}

/** For a function that the gateway sends one path to. It has Hono's smallest router. */
export function createOneRouteApp(services: Services, route: Routes): App {
  return withRoutes(new HonoBase({ strict: false, router: new PatternRouter() }), services, [route]);
}

function withRoutes(app: App, services: Services, groups: Routes[]): App {
  for (const addRoutes of groups) addRoutes(app, services);
  app.notFound((c) => errorReply(c, noRoute(app, c)));
  app.onError((error, c) => {
    logFailure(c, services, error);
    return errorReply(c, publicError(c, services, error));
  });
  return app;
}

/** Always our own: a caller's id could be made to collide with another login's. */
export function requestIdOf(c: AppContext): string {
  const id = c.get("requestId") ?? crypto.randomUUID();
  c.set("requestId", id);
  return id;
}

export function jsonReply(
  c: AppContext,
  body: unknown,
  status = 200,
  headers?: Record<string, string>,
): Response {
  return new Response(JSON.stringify(body), {
    status,
    headers: {
      "content-type": "application/json",
      "cache-control": "no-store",
      "x-content-type-options": "nosniff",
      "x-request-id": requestIdOf(c),
      ...headers,
    },
  });
}

export interface PublicError {
  status: number;
  code: string;
  message: string;
  headers: Record<string, string>;
}

export const OVERLOADED: PublicError = {
  status: 503,
  code: "temporarily_unavailable",
  message: "The service has too many requests at the moment, and did nothing for this one. Try again.",
  headers: { "retry-after": "2" },
};

/** All that a caller may learn of a failure. Every refusal reads the same, and so does every outage. */
export function publicError(c: AppContext, { issuer }: Services, error: unknown): PublicError {
  if (error instanceof RequestError) return error;
  if (error instanceof Overloaded) return OVERLOADED;
  if (error instanceof Refusal) {
    const message = `Login refused. An admin can see why at ${issuer}/console/refusals/${requestIdOf(c)}`;
    return { status: 401, code: "unauthorized", message, headers: {} };
  }
  const message =
    "Something that this request depends on is unavailable. Try again; an admin finds the cause by the request id.";
  return { status: 503, code: "temporarily_unavailable", message, headers: { "retry-after": "2" } };
}

export function errorReply(c: AppContext, { status, code, message, headers }: PublicError): Response {
  return jsonReply(c, { error: code, message, request_id: requestIdOf(c) }, status, headers);
}

/** A caller's own mistake is no failure, and the runtime logs what it sheds. */
export function logFailure(c: AppContext, { log, now }: Services, error: unknown): void {
  if (error instanceof RequestError || error instanceof Overloaded) return;
  const { reason, detail } = outcomeOf(error);
  log({ event: "request_failed", time: isoTime(now()), request_id: requestIdOf(c), reason, detail });
}

function noRoute(app: App, c: AppContext): RequestError {
  const hasRoute = (method: string): boolean =>
    app.router.match(method, c.req.path)[0].some(([[, route]]) => route.method === method);
  const allowed = ["GET", "POST", "PATCH", "DELETE"].filter(hasRoute).join(", ");
  return allowed
    ? new RequestError(405, "method_not_allowed", `This route takes ${allowed}.`, { allow: allowed })
    : new RequestError(404, "not_found", "There is no such route. /openapi.json lists them.");
}
