import { spiffeVerifier } from "../../shared/identity/spiffe/verifier.ts";
import type { Routes } from "../http/app.ts";
import { loginRouteFor } from "./login.ts";

export const spiffeRoutes: Routes = loginRouteFor(spiffeVerifier);
