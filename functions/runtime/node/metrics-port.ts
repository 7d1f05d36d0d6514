import type { Log } from "../../../shared/util/log.ts";
import type { Clock } from "../../../shared/util/time.ts";
import type { App } from "../../http/app.ts";
import { createHttpServer } from "./http-server.ts";
import { drain, listen, urlOf } from "./listen.ts";
import { METRICS_HEADERS, type PrometheusMetrics } from "./prometheus.ts";
import { answerRequests } from "./request-listener.ts";

export interface WithMetricsPort {
  metricsUrl: string;
  /** Stops the main server too. */
  stop(): Promise<void>;
}

export function withMetrics(app: App, metrics: PrometheusMetrics): App {
  return app.get("/metrics", (c) => c.body(metrics.render(), 200, METRICS_HEADERS));
}

/** Serves `app` over plain http, beside a main server that already runs. That one stops if the port cannot be had. */
export async function addMetricsPort(
  stopMain: () => Promise<void>,
  app: App,
  { host, port, log, now }: { host: string; port: number; log: Log; now: Clock },
): Promise<WithMetricsPort> {
  const server = createHttpServer(undefined);
  answerRequests(server, () => app, { log, now });
  const bound = await listen(server, host, port).catch(async (error: unknown) => {
    await stopMain();
    throw error;
  });
  return {
    metricsUrl: `${urlOf("http", host, bound)}/metrics`,
    stop: async () => void (await Promise.all([stopMain(), drain(server)])),
  };
}
