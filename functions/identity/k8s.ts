import { k8sVerifier } from "../../shared/identity/k8s_sa/verifier.ts";
import type { Routes } from "../http/app.ts";
import { loginRouteFor } from "./login.ts";

export const k8sRoutes: Routes = loginRouteFor(k8sVerifier);
