import { requirePermission } from "../../../shared/admin/access/actor.ts";
import { authenticate } from "../../../shared/admin/access/authenticate.ts";
import { sha256 } from "../../../shared/util/digest.ts";
import type { Routes } from "../../http/app.ts";
import { tokenRequestOf } from "../../http/holder.ts";
import { placeOf } from "../../http/place.ts";
import { PROMETHEUS_TYPE, type PrometheusMetrics } from "./prometheus.ts";

/** Any admin's or viewer's token can scrape. */
export function metricsRoute(
  metrics: PrometheusMetrics,
  isPublic: boolean,
  bootstrapToken: string | undefined,
): Routes {
  return (app, services) => {
    app.get("/metrics", async (c) => {
      if (!isPublic) {
        const principal = await placeOf(c).checkInTurn(async () =>
          authenticate(
            services,
            tokenRequestOf(c, services),
            bootstrapToken && (await sha256(bootstrapToken)),
          ),
        );
        requirePermission(principal, "read");
      }
      return c.body(metrics.render(), 200, { "content-type": PROMETHEUS_TYPE, "cache-control": "no-store" });
    });
  };
}
