import { Hono } from "hono";
import { type LoopbackServer, listenOnLoopback, type StandInOptions } from "./loopback.ts";
import { type Claims, epochSeconds, KeySet, signJwt } from "./signing-keys.ts";

interface GoogleTokenRequest {
  audience: string;
  email: string;
  /** The service account's numeric id. */
  subject?: string;
  /** Compute Engine leaves the email out unless asked for `format=full`. Cloud Run has no instance claims. */
  source?: "gce-full" | "gce-standard" | "cloud-run";
}

export interface GoogleStandIn extends LoopbackServer {
  jwksUri: string;
  keys: KeySet;
  token(request: GoogleTokenRequest): Promise<string>;
}

const KEYS_PATH = "/oauth2/v3/certs";

/** Google's key endpoint, and the identity tokens that its metadata server hands out. */
export async function startGoogle({ now = Date.now, tls }: StandInOptions = {}): Promise<GoogleStandIn> {
  const keys = await KeySet.create("RS256");
  const app = new Hono().get(KEYS_PATH, (c) => c.json(keys.jwks()));
  const server = await listenOnLoopback(() => app.fetch, tls);

  function token(request: GoogleTokenRequest): Promise<string> {
    const { audience, email, subject = "104729581736450918273", source = "gce-full" } = request;
    const iat = epochSeconds(now);
    const claims = {
      iss: "https://accounts.google.com",
      aud: audience,
      sub: subject,
      azp: subject,
      iat,
      exp: iat + 3600,
      ...(source !== "gce-standard" && { email, email_verified: true }),
      ...(source === "gce-full" && { google: { compute_engine: instanceClaims(email, iat) } }),
    };
    return signJwt(keys.current, claims, { typ: "JWT" });
  }

  return { ...server, jwksUri: server.url + KEYS_PATH, keys, token };
}

function instanceClaims(email: string, issuedAt: number): Claims {
  return {
    project_id: email.match(/@([^.]+)\./)?.[1],
    project_number: 739419398126,
    zone: "europe-west1-b",
    instance_id: "152986662232938449",
    instance_name: "worker-1",
    instance_creation_timestamp: issuedAt - 86_400,
  };
}
