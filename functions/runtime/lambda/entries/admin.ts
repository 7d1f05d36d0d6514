import { adminRoutes } from "../../../admin/routes.ts";
import { adminSettings } from "../../settings.ts";
import { type Handler, lambdaHandler } from "../handler.ts";

export const handler: Handler = lambdaHandler([adminRoutes(adminSettings(process.env))]);
