import type { Server } from "node:https";
import type { Log } from "../../../shared/util/log.ts";
import { isoTime } from "../../../shared/util/time.ts";
import { emptyApp } from "../../http/app.ts";
import { createWebhookApp } from "../../webhook/app.ts";
import type { Webhook } from "../../webhook/routes.ts";
import { createHttpServer } from "./http-server.ts";
import { drain, listen, urlOf } from "./listen.ts";
import { addMetricsPort, withMetrics } from "./metrics-port.ts";
import { answerRequests } from "./request-listener.ts";
import { readTlsPair, type TlsFiles, watchTlsPair } from "./tls-files.ts";
import { webhookMetrics } from "./webhook-metrics.ts";

export interface WebhookServerOptions extends TlsFiles {
  host: string;
  port: number;
  /** Serves /metrics there too, with no TLS: Prometheus calls a pod by its address, which no certificate names. */
  metricsPort?: number | undefined;
  reloadIntervalMs?: number;
}

export interface RunningWebhook {
  url: string;
  metricsUrl: string;
  stop(): Promise<void>;
}

export async function startWebhookServer(
  webhook: Webhook,
  options: WebhookServerOptions,
): Promise<RunningWebhook> {
  const { host, port, metricsPort, reloadIntervalMs = 5000 } = options;
  const { now } = webhook;
  const metrics = webhookMetrics();
  const log: Log = (entry) => {
    metrics.observe(entry);
    webhook.log(entry);
  };

  const app = withMetrics(createWebhookApp({ ...webhook, log }), metrics);
  const pair = await readTlsPair(options);
  const server = createHttpServer(pair) as Server;
  answerRequests(server, () => app, { log, now });
  // Longer than the 90 s for which the API server keeps an idle connection, or a review could go into a closed one.
  server.keepAliveTimeout = 95_000;
  const url = urlOf("https", host, await listen(server, host, port));

  const stopMain = (): Promise<void> => drain(server);
  const { metricsUrl, stop } =
    metricsPort === undefined
      ? { metricsUrl: `${url}/metrics`, stop: stopMain }
      : await addMetricsPort(stopMain, withMetrics(emptyApp(), metrics), {
          host,
          port: metricsPort,
          log,
          now,
        });

  const stopWatching = watchTlsPair(options, pair, reloadIntervalMs, {
    onChange(renewed) {
      server.setSecureContext(renewed);
      log({ event: "certificate_reloaded", time: isoTime(now()) });
    },
    onProblem: (detail) => log({ event: "certificate_not_reloaded", time: isoTime(now()), detail }),
  });
  return {
    url,
    metricsUrl,
    async stop() {
      stopWatching();
      await stop();
    },
  };
}
