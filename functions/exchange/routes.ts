import { VERIFIERS } from "../../shared/identity/registry.ts";
import type { Routes } from "../http/app.ts";
import { LOGIN_PATH, loginRoute } from "../identity/login.ts";
import { documentRoutes } from "./documents.ts";
import { entraRoutes } from "./entra.ts";
import { hostedIssuerRoutes } from "./hosted-issuers.ts";
import { tokenRoutes } from "./token.ts";
import { tokenStatusRoutes } from "./token-status.ts";

/** The routes that take any identity type, and the public documents. */
export const exchangeRoutes: Routes[] = [
  loginRoute(LOGIN_PATH, VERIFIERS),
  tokenRoutes,
  tokenStatusRoutes,
  entraRoutes,
  hostedIssuerRoutes,
  documentRoutes,
];
