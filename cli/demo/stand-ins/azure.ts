import { randomBytes } from "node:crypto";
import { Hono } from "hono";
import { type LoopbackServer, listenOnLoopback, type StandInOptions } from "./loopback.ts";
import { epochSeconds, KeySet, signJwt } from "./signing-keys.ts";

interface AzureTokenRequest {
  /** In a v2 token, Entra always puts the API's client id here. */
  audience: string;
  objectId: string;
  version?: 1 | 2;
  /** Tenants share signing keys, so a token for any tenant has a good signature. */
  tenantId?: string;
  /** The platform caches tokens for a day, so an old one is normal. */
  ageSeconds?: number;
}

export interface AzureStandIn extends LoopbackServer {
  tenantId: string;
  jwksUri: string;
  keys: KeySet;
  token(request: AzureTokenRequest): Promise<string>;
}

const TENANT_ID = "3f2b8c1e-5d47-4a90-b6e3-9c0d1a7e4f52";
const CLIENT_ID = "b81c6d20-7e3a-4f15-8a94-2d5e0c9f7b36";
const IDENTITY_RESOURCE_ID =
  "/subscriptions/6a1e9d34-0b7c-4c28-9f51-e3d2a8b40c67/resourcegroups/ledger" +
  "/providers/Microsoft.ManagedIdentity/userAssignedIdentities/web";

/** Microsoft Entra's key endpoints, and the tokens that a managed identity gets. */
export async function startAzure({ now = Date.now, tls }: StandInOptions = {}): Promise<AzureStandIn> {
  const keys = await KeySet.create("RS256");
  const app = new Hono().on("GET", ["/:tenant/discovery/keys", "/:tenant/discovery/v2.0/keys"], (c) =>
    // Entra's keys name no algorithm.
    c.json({ keys: keys.jwks().keys.map(({ alg: _alg, ...jwk }) => jwk) }),
  );
  const server = await listenOnLoopback(() => app.fetch, tls);

  function token(request: AzureTokenRequest): Promise<string> {
    const { audience, objectId, version = 1, tenantId = TENANT_ID, ageSeconds = 0 } = request;
    const iat = epochSeconds(now) - ageSeconds;
    const versioned =
      version === 1
        ? { ver: "1.0", iss: `https://sts.windows.net/${tenantId}/`, appid: CLIENT_ID, appidacr: "2" }
        : {
            ver: "2.0",
            iss: `https://login.microsoftonline.com/${tenantId}/v2.0`,
            azp: CLIENT_ID,
            azpacr: "2",
          };
    const claims = {
      ...versioned,
      aud: audience,
      iat,
      nbf: iat,
      exp: iat + 86_400,
      oid: objectId,
      sub: objectId,
      tid: tenantId,
      uti: randomBytes(16).toString("base64url"),
      xms_mirid: IDENTITY_RESOURCE_ID,
    };
    return signJwt(keys.current, claims, { typ: "JWT", x5t: version === 1 ? keys.current.kid : undefined });
  }

  const jwksUri = `${server.url}/${TENANT_ID}/discovery/v2.0/keys`;
  return { ...server, tenantId: TENANT_ID, jwksUri, keys, token };
}
