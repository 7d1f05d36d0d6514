import type { Server } from "node:https";
import { isoTime } from "../../../shared/util/time.ts";
import { createWebhookApp } from "../../webhook/app.ts";
import type { Webhook } from "../../webhook/routes.ts";
import { createHttpServer } from "./http-server.ts";
import { drain, listen, urlOf } from "./listen.ts";
import { answerRequests } from "./request-listener.ts";
import { readTlsPair, type TlsFiles, watchTlsPair } from "./tls-files.ts";

export interface WebhookServerOptions extends TlsFiles {
  host: string;
  port: number;
  reloadIntervalMs?: number;
}

export interface RunningWebhook {
  url: string;
  stop(): Promise<void>;
}

export async function startWebhookServer(
  webhook: Webhook,
  options: WebhookServerOptions,
): Promise<RunningWebhook> {
  const { host, port, reloadIntervalMs = 5000 } = options;
  const { log, now } = webhook;
  const app = createWebhookApp(webhook);
  const pair = await readTlsPair(options);
  const server = createHttpServer(pair) as Server;
  answerRequests(server, () => app, webhook);
  // Longer than the 90 s for which the API server keeps an idle connection, or a review could go into a closed one.
  server.keepAliveTimeout = 95_000;
  const url = urlOf("https", host, await listen(server, host, port));

  const stopWatching = watchTlsPair(options, pair, reloadIntervalMs, {
    onChange(renewed) {
      server.setSecureContext(renewed);
      log({ event: "certificate_reloaded", time: isoTime(now()) });
    },
    onProblem: (detail) => log({ event: "certificate_not_reloaded", time: isoTime(now()), detail }),
  });
  return {
    url,
    stop() {
      stopWatching();
      return drain(server);
    },
  };
}
