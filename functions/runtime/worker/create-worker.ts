import { createServices } from "../../../shared/services.ts";
import type { PublisherClass } from "../../../shared/signing/key-ledger.ts";
import { oncePer } from "../../../shared/util/bounded-map.ts";
import type { Environment } from "../../../shared/util/environment.ts";
import { SettingError } from "../../../shared/util/errors.ts";
import { isoTime } from "../../../shared/util/time.ts";
import { type App, createApp, type Routes } from "../../http/app.ts";
import { type Bindings, settingsOf } from "./bindings.ts";
import { logToConsole } from "./log.ts";
import { type PlatformOptions, workerPlatform } from "./platform.ts";
import { transportOf } from "./transport.ts";

export interface WorkerOptions extends PlatformOptions {
  routes(env: Environment): Routes[];
  Publisher?: PublisherClass;
}

export type TokenferryWorker = ExportedHandler<Bindings>;

export function createWorker(options: WorkerOptions): TokenferryWorker {
  // For each set of bindings, because an isolate can outlive a change of its secrets.
  const appFor = oncePer((bindings: Bindings): App => {
    const services = createServices(workerPlatform(bindings, options), options.Publisher);
    return createApp(services, ...options.routes(settingsOf(bindings)));
  });
  return {
    fetch(request, bindings) {
      try {
        return appFor(bindings).fetch(request, transportOf(request.cf));
      } catch (error) {
        if (error instanceof SettingError) return misconfigured(error);
        throw error;
      }
    },
  };
}

/** A Worker for some login routes alone. It serves no JWKS, so it leaves the key schedule to the one that does. */
export function createLoginWorker(routes: Routes): TokenferryWorker {
  return createWorker({ routes: () => [routes] });
}

/** A Worker has no start that could fail, so each request names the setting. The message never holds its value. */
function misconfigured({ message }: SettingError): Response {
  const requestId = crypto.randomUUID();
  logToConsole({
    event: "setting_invalid",
    time: isoTime(Date.now()),
    request_id: requestId,
    detail: message,
  });
  return Response.json(
    { error: "temporarily_unavailable", message, request_id: requestId },
    { status: 503, headers: { "cache-control": "no-store", "retry-after": "30", "x-request-id": requestId } },
  );
}
