import { awsVerifier } from "../../shared/identity/aws_iam/verifier.ts";
import type { Routes } from "../http/app.ts";
import { loginRouteFor } from "./login.ts";

export const awsRoutes: Routes = loginRouteFor(awsVerifier);
