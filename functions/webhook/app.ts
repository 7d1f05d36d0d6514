import { notFound, RequestError } from "../../shared/util/errors.ts";
import { Overloaded } from "../../shared/util/place.ts";
import { DIALECTS } from "../../shared/webhook/dialects.ts";
import { type App, emptyApp, errorReply, jsonReply, OVERLOADED, type PublicError } from "../http/app.ts";
import { addWebhookRoutes, type Webhook } from "./routes.ts";

const FAULT: PublicError = {
  status: 503,
  code: "temporarily_unavailable",
  message: "The webhook failed. Try again; an admin finds the cause by the request id.",
  headers: { "retry-after": "2" },
};

/** The webhook alone, for a runtime that has none of the service's settings. */
export function createWebhookApp(webhook: Webhook): App {
  const app = emptyApp();
  addWebhookRoutes(app, webhook);
  for (const { path } of DIALECTS) {
    app.all(path, () => {
      throw new RequestError(405, "method_not_allowed", "This route takes POST.", { allow: "POST" });
    });
  }
  app.get("/healthz", (c) => jsonReply(c, { status: "ok" }));
  app.notFound((c) => errorReply(c, notFound("such route")));
  app.onError((error, c) =>
    errorReply(c, error instanceof RequestError ? error : error instanceof Overloaded ? OVERLOADED : FAULT),
  );
  return app;
}
