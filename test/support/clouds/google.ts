import { Hono } from "hono";
import { fetchFrom, verifyThroughDiscovery } from "./discovery.ts";

const PROJECT = "123456789012";
const PROJECT_ID = "acme-ledger";
export const GOOGLE_ADMIN = "a-test-administrator";
const ID = /^(?!gcp-)[a-z0-9-]{4,32}$/;

/**
 * A stand-in for one project: Google's token service, with the limits of the IAM reference, and as much of IAM and
 * Resource Manager as `gcloud` needs. It knows the mappings that copy one claim. `hosts` has a handler for each name.
 */
export function playGoogle(service) {
  const resources = new Map<string, unknown>();
  /** For each access token, the IAM members that it counts as. */
  const members = new Map<string, string[]>();
  const exchanges = [];
  let policy = { version: 1, etag: "AA==", bindings: [] };
  const failure = (c, code: number, status: string) =>
    c.json({ error: { code, status, message: status } }, code);
  const bearerOf = (c) => c.req.header("authorization")?.replace("Bearer ", "");
  const adminOnly = (c, next) =>
    bearerOf(c) === GOOGLE_ADMIN ? next() : failure(c, 403, "PERMISSION_DENIED");

  const iam = new Hono().use(adminOnly);
  const pools = `/v1/projects/${PROJECT_ID}/locations/global/workloadIdentityPools`;
  const nameIn = (c) => c.req.path.slice("/v1/".length).replace(PROJECT_ID, PROJECT);
  async function create(c, id: string) {
    const name = `${nameIn(c)}/${id}`;
    if (!ID.test(id)) return failure(c, 400, "INVALID_ARGUMENT");
    if (resources.has(name)) return failure(c, 409, "ALREADY_EXISTS");
    resources.set(name, { name, ...(await c.req.json()) });
    return c.json({ name: `${name}/operations/1`, done: true });
  }
  iam.post(pools, (c) => create(c, c.req.query("workloadIdentityPoolId")));
  iam.post(`${pools}/:pool/providers`, async (c) => {
    const { oidc, attributeMapping } = await c.req.json();
    const isValid =
      resources.has(nameIn(c).replace(/\/providers$/, "")) &&
      oidc.issuerUri.startsWith("https://") &&
      (oidc.allowedAudiences ?? []).every((audience) => audience.length <= 256) &&
      "google.subject" in attributeMapping;
    return isValid
      ? create(c, c.req.query("workloadIdentityPoolProviderId"))
      : failure(c, 400, "INVALID_ARGUMENT");
  });
  iam.get(`${pools}/*`, (c) => {
    if (c.req.path.endsWith("/operations/1")) return c.json({ name: nameIn(c), done: true });
    return resources.has(nameIn(c)) ? c.json(resources.get(nameIn(c))) : failure(c, 404, "NOT_FOUND");
  });

  const sts = new Hono();
  sts.post("/v1/token", async (c) => {
    const form = await c.req.parseBody();
    const refuse = (error_description: string) => c.json({ error: "invalid_grant", error_description }, 400);
    const provider = resources.get(/^\/\/iam\.googleapis\.com\/(.*)$/.exec(form.audience)?.[1]);
    if (!provider?.oidc || form.grant_type !== "urn:ietf:params:oauth:grant-type:token-exchange")
      return refuse("There is no such provider.");
    if (!/^urn:ietf:params:oauth:token-type:(jwt|id_token)$/.test(form.subject_token_type))
      return refuse("The token type is not known.");
    const audience = provider.oidc.allowedAudiences ?? [form.audience, `https:${form.audience}`];
    const demands = { audience, algorithms: ["RS256", "ES256"] };
    const verified = await verifyThroughDiscovery(
      fetchFrom(service),
      provider.oidc.issuerUri,
      form.subject_token,
      demands,
    ).catch(() => undefined);
    const { claims } = verified ?? {};
    if (!claims || claims.exp - claims.iat > 24 * 3600) return refuse("The token does not verify.");

    const mapped = Object.entries(provider.attributeMapping).map(([name, source]) => [
      name,
      claims[source.replace(/^assertion\./, "")],
    ]);
    const { "google.subject": subject, ...attributes } = Object.fromEntries(mapped);
    if (mapped.some(([, value]) => typeof value !== "string"))
      return refuse("A mapped attribute is no string.");
    if (Buffer.byteLength(subject) > 127)
      return refuse("The size of mapped attribute google.subject exceeds the 127 bytes limit.");
    const pool = form.audience.replace(/\/providers\/.*/, "");
    const access_token = crypto.randomUUID();
    members.set(access_token, [
      `principal:${pool}/subject/${subject}`,
      ...Object.entries(attributes).map(([name, value]) => `principalSet:${pool}/${name}/${value}`),
    ]);
    exchanges.push(subject);
    const issued_token_type = "urn:ietf:params:oauth:token-type:access_token";
    return c.json({ access_token, issued_token_type, token_type: "Bearer", expires_in: 3599 });
  });

  // gcloud asks who it is.
  sts.post("/v1/introspect", async (c) => {
    const [username] = members.get((await c.req.parseBody()).token) ?? [];
    return c.json({ active: username !== undefined, username });
  });

  const projects = new Hono();
  projects.get(`/v1/projects/${PROJECT}`, (c) => {
    const held = members.get(bearerOf(c)) ?? [];
    const mayBrowse = policy.bindings.some(
      (binding) =>
        binding.role === "roles/browser" && binding.members.some((member) => held.includes(member)),
    );
    return mayBrowse || bearerOf(c) === GOOGLE_ADMIN
      ? c.json({ projectNumber: PROJECT, projectId: PROJECT_ID })
      : failure(c, 403, "PERMISSION_DENIED");
  });
  projects.post("/v1/projects/:call", adminOnly, async (c) => {
    if (c.req.param("call") === `${PROJECT_ID}:setIamPolicy`) policy = (await c.req.json()).policy;
    else if (c.req.param("call") !== `${PROJECT_ID}:getIamPolicy`) return failure(c, 404, "NOT_FOUND");
    return c.json(policy);
  });

  const hosts = {
    "iam.googleapis.com": iam.fetch,
    "sts.googleapis.com": sts.fetch,
    "cloudresourcemanager.googleapis.com": projects.fetch,
  };
  return { hosts, exchanges };
}
