import { generateKeyPairSync } from "node:crypto";
import { createDpopKey, GRANTS, privilegedWorkload, tokenFrom } from "../../support/oauth.ts";
import { AZURE_PREFIX, labelledPod, reviewOf } from "../../support/pods.ts";
import { methodFor, oidc, WORKLOADS } from "../../support/workloads.ts";
import { ROUTES } from "./world.ts";

const LOGIN = "POST /workload-identity/login";
const CSRF = "c".repeat(43);

/** A valid request, or several, for each route that needs no admin. Those that log in name their `workload` and `credential`. */
export async function publicRequests(world) {
  const { client, issuer } = world;
  const logins = [];
  for (const workload of WORKLOADS) {
    const method = await methodFor(world, workload, {}, { tags: ["prod"] });
    const credential = await workload.credential(world);
    for (const route of [LOGIN, `${LOGIN}/${workload.type}`]) {
      const name =
        route === LOGIN ? { method_id: method.id, tags: ["prod"] } : { client_id: method.client_id };
      logins.push({ route, workload, credential, json: { ...name, scope: "ledger:read", ...credential } });
    }
  }

  const connection = await client.createConnection({ scopes: ["read"] });
  const method = await methodFor(world, oidc, {}, { app_connection_id: connection.id });
  const credential = await oidc.credential(world);
  const jwt = credential.oidc_token;
  const job = { workload: oidc, credential };
  const { client_id } = method;
  const dpop = await (await createDpopKey()).proof(`${issuer}/oauth/token`);
  const introspector = await privilegedWorkload(world, ["tokenferry:introspect"]);
  const token = await tokenFrom(world, method);
  const { publicKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
  const public_keys = publicKey.export({ type: "spki", format: "pem" });
  await client.admin("POST", "/cluster-issuers", { name: "lab", public_keys });

  const browser = { origin: issuer, cookie: `__Host-tokenferry_sign_in=${CSRF}` };
  const requests = [
    ...logins,
    ...Object.values(GRANTS).map((grant) => ({
      ...job,
      route: "POST /oauth/token",
      form: { ...grant(jwt), client_id: connection.client_id, scope: "read", resource: connection.audience },
    })),
    {
      ...job,
      route: "POST /oauth/token",
      json: { ...GRANTS.exchange(jwt), method_id: method.id, options: {} },
    },
    {
      ...job,
      route: "POST /oauth/token",
      headers: { dpop, authorization: `Basic ${btoa(`${client_id}:`)}` },
      form: GRANTS.assertion(jwt),
    },
    { ...job, route: "POST /api/v2/oauth/token-exchange", form: { client_id, jwt } },
    {
      ...job,
      route: "POST /:tenant/oauth2/v2.0/token",
      parameters: { tenant: "example.com" },
      form: { ...GRANTS.assertion(jwt), client_id, scope: "api://ledger/.default" },
    },
    {
      route: "POST /oauth/introspect",
      headers: { authorization: `Bearer ${introspector.token}` },
      form: { token },
    },
    { route: "POST /oauth/revoke", form: { token: await tokenFrom(world, method) } },
    { route: "POST /k8s/mutate", json: reviewOf(labelledPod()) },
    { route: "POST /k8s/mutate/azure", json: reviewOf(labelledPod({ prefix: AZURE_PREFIX })) },
    {
      route: "POST /console/sign-in",
      headers: browser,
      form: { csrf: CSRF, token: world.target.adminToken, next: "/methods" },
    },
  ];
  // A document or a page needs nothing but its path.
  const documents = ROUTES.filter((route) =>
    /^GET \/(?!workload-identity|console($|\/(?!sign-in|assets)))/.test(route),
  );
  const reads = documents.map((route) => ({
    route,
    parameters: route.includes(":") ? { tenant: "example.com", name: "lab" } : undefined,
    query: { next: "/methods", v: "1" },
    headers: { ...browser, "if-none-match": '"1"' },
  }));
  return [...requests, ...reads];
}
