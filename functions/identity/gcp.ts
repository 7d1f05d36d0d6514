import { gcpVerifier } from "../../shared/identity/gcp_iam/verifier.ts";
import type { Routes } from "../http/app.ts";
import { loginRouteFor } from "./login.ts";

export const gcpRoutes: Routes = loginRouteFor(gcpVerifier);
