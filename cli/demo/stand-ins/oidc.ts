import { Hono } from "hono";
import { type LoopbackServer, listenOnLoopback, type StandInOptions } from "./loopback.ts";
import { type Algorithm, type Claims, epochSeconds, KeySet, signJwt } from "./signing-keys.ts";

export interface OidcOptions extends StandInOptions {
  alg?: Algorithm;
  /** The issuer's path, such as `/t1/`. A trailing slash is part of the issuer's name. */
  path?: string;
  /** Fields that replace the discovery document's own. */
  discovery?: Claims;
}

export interface OidcStandIn extends LoopbackServer {
  issuer: string;
  jwksUri: string;
  keys: KeySet;
  /** How many times the key set has been asked for. */
  keyFetches(): number;
  token(request: { audience: string | string[]; subject: string; claims?: Claims }): Promise<string>;
}

// As long as EKS's, so a verifier that obeys it misses a rotation.
const SEVEN_DAYS = "public, max-age=604800";

/** An OpenID Connect issuer, as a CI system or Vault is one: discovery, a key set, one-hour tokens. */
export async function startOidcIssuer(options: OidcOptions = {}): Promise<OidcStandIn> {
  const { now = Date.now, alg = "ES256", path = "" } = options;
  const keys = await KeySet.create(alg);
  const base = path.replace(/\/$/, "");
  const keysPath = `${base}/keys`;

  const server = await listenOnLoopback((url) => {
    const app = new Hono();
    app.get(`${base}/.well-known/openid-configuration`, (c) =>
      c.json({
        issuer: url + path,
        jwks_uri: url + keysPath,
        response_types_supported: ["id_token"],
        subject_types_supported: ["public"],
        id_token_signing_alg_values_supported: [alg],
        ...options.discovery,
      }),
    );
    app.get(keysPath, (c) => c.json(keys.jwks(), 200, { "Cache-Control": SEVEN_DAYS }));
    // A real issuer decides the claims itself. This one lets its caller play any workload.
    app.post(`${base}/token`, async (c) => {
      const { aud, sub, ...claims } = Object.fromEntries(new URLSearchParams(await c.req.text()));
      if (!aud || !sub) return c.text("Post a form with aud, sub and any further claims.\n", 400);
      return c.text(await token({ audience: aud, subject: sub, claims }));
    });
    return app.fetch;
  }, options.tls);

  const issuer = server.url + path;
  const token: OidcStandIn["token"] = ({ audience, subject, claims }) => {
    const iat = epochSeconds(now);
    const standard = { iss: issuer, sub: subject, aud: audience, iat, exp: iat + 3600 };
    return signJwt(keys.current, { ...standard, ...claims }, { typ: "JWT" });
  };
  return {
    ...server,
    issuer,
    jwksUri: server.url + keysPath,
    keys,
    keyFetches: () => server.requests.filter(({ url }) => url.pathname === keysPath).length,
    token,
  };
}
