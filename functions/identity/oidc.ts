import { oidcVerifier } from "../../shared/identity/oidc_generic/verifier.ts";
import type { Routes } from "../http/app.ts";
import { loginRouteFor } from "./login.ts";

export const oidcRoutes: Routes = loginRouteFor(oidcVerifier);
