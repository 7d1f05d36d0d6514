import type { AdminSettings } from "../shared/admin/access/bootstrap.ts";
import { VERIFIERS } from "../shared/identity/registry.ts";
import { adminRoutes } from "./admin/routes.ts";
import { exchangeRoutes } from "./exchange/routes.ts";
import type { Routes } from "./http/app.ts";
import { loginRouteFor } from "./identity/login.ts";
import { webhookRoutes } from "./webhook/routes.ts";

/** The whole service, for a runtime that serves it as one function. */
export function allRoutes(settings: AdminSettings): Routes[] {
  return [...VERIFIERS.map(loginRouteFor), ...exchangeRoutes, webhookRoutes, adminRoutes(settings)];
}
