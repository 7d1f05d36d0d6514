import { azureVerifier } from "../../shared/identity/azure_msi/verifier.ts";
import type { Routes } from "../http/app.ts";
import { loginRouteFor } from "./login.ts";

export const azureRoutes: Routes = loginRouteFor(azureVerifier);
