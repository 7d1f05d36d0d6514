import { requirePermission } from "../../shared/admin/access/actor.ts";
import type { AdminSettings } from "../../shared/admin/access/bootstrap.ts";
import { getItem } from "../../shared/admin/collections/crud.ts";
import { clusterIssuers } from "../../shared/admin/resources/cluster-issuers.ts";
import { connections } from "../../shared/admin/resources/connections.ts";
import { consumerSetup } from "../../shared/admin/resources/consumer-setup.ts";
import { jsonReply, type Routes } from "../http/app.ts";
import { inLaneOf, withRequestDeadline } from "../http/place.ts";
import { addAccessRoutes } from "./access-routes.ts";
import { addActivityRoutes } from "./activity-routes.ts";
import { type AdminApi, idInPath, queryOf } from "./api.ts";
import { addApprovalRoutes } from "./approval-routes.ts";
import { addAuditRoutes } from "./audit-routes.ts";
import { addBlockRoutes } from "./block-routes.ts";
import { callerOf } from "./caller.ts";
import { addCollectionRoutes } from "./collection-routes.ts";
import { addConsole } from "./console/routes.ts";
import { addMethodRoutes } from "./method-routes.ts";
import { addOperationRoutes } from "./operation-routes.ts";

export function adminRoutes(settings: AdminSettings): Routes {
  return (app, services) => {
    const api: AdminApi = (method, path, needs, handler) => {
      app.on(method, `/workload-identity${path}`, (c) =>
        withRequestDeadline(c, async (throwIfLate) => {
          const context = { ...(await callerOf(c, services, settings)), throwIfLate };
          requirePermission(context.principal, ...[needs].flat());
          return inLaneOf(c, context.principal, () => handler(c, context));
        }),
      );
    };
    addCollectionRoutes(api, "/app-connections", connections);
    api("GET", "/app-connections/:id/setup", "read", async (c) =>
      jsonReply(
        c,
        await consumerSetup(services, await getItem(services, connections, idInPath(c)), queryOf(c)),
      ),
    );
    addCollectionRoutes(api, "/cluster-issuers", clusterIssuers);
    addMethodRoutes(api);
    addActivityRoutes(api);
    addBlockRoutes(api);
    addAccessRoutes(api);
    addAuditRoutes(api);
    addApprovalRoutes(api);
    addOperationRoutes(api);
    addConsole(app, services, settings);
  };
}
