import { Hono } from "hono";
import { decodeJwt } from "jose";
import { fetchFrom, verifyThroughDiscovery } from "./discovery.ts";

export const TENANT = "0c4b7e12-93d5-4f68-a1b0-5e8d3c6f2a97";
export const APP_ID = "6f1d2c3b-8a47-4e95-b0c6-2d7e9f4a1b58";
export const OWNER = { id: "9a3e5b70-1c2d-4f86-b4e9-7d0a6c8f3e21", secret: "a-test-owner" };
const APP_OBJECT = "d27c8f45-6b1a-4e03-9c7d-8a5f2e4b0c69";

/**
 * A stand-in for one tenant with one app: Entra's token endpoint, with the limits of its documentation on workload
 * identity federation, and as much of Graph and Resource Manager as `az` needs. `hosts` has a handler for each name.
 */
export function playEntra(service) {
  const credentials = [];
  const signIns = [];
  const ownerToken = crypto.randomUUID();
  const authority = `https://login.microsoftonline.com/${TENANT}`;

  /** The number of the AADSTS error, if there is one. */
  async function objectionTo(token: string) {
    const { iss, sub, aud } = decodeJwt(token);
    if (!credentials.some(({ issuer }) => issuer === iss)) return 700211;
    const verified = await verifyThroughDiscovery(fetchFrom(service), iss, token, {
      algorithms: ["RS256"],
    }).catch(() => undefined);
    if (!verified) return 700027;
    const { typ, alg, kid, ...unknown } = verified.header;
    if (Object.keys(unknown).length > 0) return 5002726;
    if (typ !== "JWT") return 5002727;
    const isListed = credentials.some(
      ({ issuer, subject, audiences }) => issuer === iss && subject === sub && audiences[0] === aud,
    );
    return isListed ? undefined : 700213;
  }

  const login = new Hono();
  login.get("/common/discovery/instance", (c) => c.json({ metadata: [] }));
  login.get(`/${TENANT}/v2.0/.well-known/openid-configuration`, (c) =>
    c.json({
      issuer: `${authority}/v2.0`,
      authorization_endpoint: `${authority}/oauth2/v2.0/authorize`,
      token_endpoint: `${authority}/oauth2/v2.0/token`,
    }),
  );
  login.post(`/${TENANT}/oauth2/v2.0/token`, async (c) => {
    const form = await c.req.parseBody();
    const issue = (access_token) => c.json({ token_type: "Bearer", expires_in: 3599, access_token });
    const refuse = (code) =>
      c.json({ error: "invalid_client", error_description: `AADSTS${code}`, error_codes: [code] }, 400);
    if (form.grant_type !== "client_credentials" || !form.scope.endsWith("/.default")) return refuse(900144);
    if (form.client_id === OWNER.id && form.client_secret === OWNER.secret) return issue(ownerToken);
    if (form.client_id !== APP_ID) return refuse(700016);
    if (form.client_assertion_type !== "urn:ietf:params:oauth:client-assertion-type:jwt-bearer")
      return refuse(900144);
    const objection = await objectionTo(form.client_assertion);
    if (objection) return refuse(objection);
    signIns.push({ subject: decodeJwt(form.client_assertion).sub, scope: form.scope });
    return issue(crypto.randomUUID());
  });

  const graph = new Hono().use((c, next) =>
    c.req.header("authorization") === `Bearer ${ownerToken}`
      ? next()
      : c.json({ error: { message: "No token." } }, 401),
  );
  graph.get("/v1.0/applications", (c) =>
    c.json({ value: c.req.query("$filter")?.includes(APP_ID) ? [{ id: APP_OBJECT, appId: APP_ID }] : [] }),
  );
  graph.post(`/v1.0/applications/${APP_OBJECT}/federatedIdentityCredentials`, async (c) => {
    const credential = await c.req.json();
    const { name, issuer, subject, audiences } = credential;
    const isValid =
      /^[a-z0-9][\w-]{2,119}$/i.test(name) &&
      issuer.startsWith("https://") &&
      audiences.length === 1 &&
      [issuer, subject, audiences[0]].every((text) => text.length <= 600) &&
      credentials.length < 20 &&
      credentials.every((other) => other.name !== name);
    if (!isValid) return c.json({ error: { message: "The credential is not valid." } }, 400);
    credentials.push(credential);
    return c.json(credential, 201);
  });

  const hosts = {
    "login.microsoftonline.com": login.fetch,
    "graph.microsoft.com": graph.fetch,
    "management.azure.com": () => Response.json({ value: [] }),
  };
  return { hosts, credentials, signIns };
}
