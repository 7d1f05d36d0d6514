import { requirePermission } from "../../shared/admin/access/actor.ts";
import { authenticate, hashOfBootstrapToken } from "../../shared/admin/access/authenticate.ts";
import { getItem } from "../../shared/admin/collections/crud.ts";
import { clusterIssuers } from "../../shared/admin/resources/cluster-issuers.ts";
import { connections } from "../../shared/admin/resources/connections.ts";
import { consumerSetup } from "../../shared/admin/resources/consumer-setup.ts";
import { jsonReply, type Routes, requestIdOf } from "../http/app.ts";
import { tokenRequestOf } from "../http/holder.ts";
import { inLaneOf, placeOf, withRequestDeadline } from "../http/place.ts";
import { addAccessRoutes } from "./access-routes.ts";
import { addActivityRoutes } from "./activity-routes.ts";
import { type AdminApi, idInPath, queryOf } from "./api.ts";
import { addApprovalRoutes } from "./approval-routes.ts";
import { addBlockRoutes } from "./block-routes.ts";
import { addCollectionRoutes } from "./collection-routes.ts";
import { addConsole } from "./console/routes.ts";
import { addMethodRoutes } from "./method-routes.ts";
import { addOperationRoutes } from "./operation-routes.ts";

export interface AdminSettings {
  bootstrapToken: string | undefined;
}

export function adminRoutes({ bootstrapToken }: AdminSettings): Routes {
  const hashOfBootstrap = (): Promise<string | undefined> => hashOfBootstrapToken(bootstrapToken);

  return (app, services) => {
    const api: AdminApi = (method, path, needs, handler) => {
      app.on(method, `/workload-identity${path}`, (c) =>
        withRequestDeadline(c, async (throwIfLate) => {
          const bootstrapHash = await hashOfBootstrap();
          const principal = await placeOf(c).checkInTurn(() =>
            authenticate(services, tokenRequestOf(c, services), bootstrapHash),
          );
          requirePermission(principal, ...[needs].flat());
          const context = { services, principal, requestId: requestIdOf(c), bootstrapHash, throwIfLate };
          return inLaneOf(c, principal, () => handler(c, context));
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
    addApprovalRoutes(api);
    addOperationRoutes(api);
    addConsole(app, services, hashOfBootstrap);
  };
}
