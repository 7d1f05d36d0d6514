import { TYPE_NAMES, type TypeName } from "../../shared/identity/registry.ts";
import type { Role } from "./permissions.ts";

/** API Gateway prefers a whole match to a `{proxy+}`, and takes `$default` last. */
type RouteKey = `${"ANY" | "GET"} /${string}` | "$default";

export interface LambdaFunction {
  /** Built from functions/runtime/lambda/entries/<name>.ts into dist/lambda/<name>/. */
  name: string;
  role: Role;
  routes: RouteKey[];
}

function loginFunction(type: TypeName): LambdaFunction {
  return { name: type, role: "login", routes: [`ANY /workload-identity/login/${type}`] };
}

/** The one list that the build, the deployment and the tests follow. */
export const FUNCTIONS: readonly LambdaFunction[] = [
  ...TYPE_NAMES.map(loginFunction),
  // The default, because an Entra path starts with any tenant's name.
  { name: "exchange", role: "login", routes: ["ANY /workload-identity/login", "$default"] },
  { name: "webhook", role: "webhook", routes: ["ANY /k8s/mutate", "ANY /k8s/mutate/{proxy+}"] },
  {
    name: "admin",
    role: "admin",
    routes: [
      "ANY /workload-identity",
      "ANY /workload-identity/{proxy+}",
      "GET /",
      "ANY /console",
      "ANY /console/{proxy+}",
    ],
  },
];
