import { X509Certificate } from "node:crypto";
import { Hono } from "hono";
import type { JWK } from "jose";
import { type LoopbackServer, listenOnLoopback, type StandInOptions } from "./loopback.ts";
import { epochSeconds, KeySet, signJwt } from "./signing-keys.ts";

export interface SpiffeOptions extends StandInOptions {
  /** The X.509 authority's certificate, as PEM. It signs no JWT-SVID. */
  authority?: string;
}

interface SpiffeBundle {
  keys: JWK[];
  spiffe_sequence: number;
  spiffe_refresh_hint: number;
}

export interface SpiffeStandIn extends LoopbackServer {
  trustDomain: string;
  bundleUrl: string;
  keys: KeySet;
  bundle(): SpiffeBundle;
  /** `path` is the SPIFFE ID's, such as `/ns/ledger/sa/api`. */
  token(request: { audience: string; path: string }): Promise<string>;
}

const TRUST_DOMAIN = "example.com";

// Node cannot make certificates, and a real bundle always lists one. Nobody holds this one's private key.
const DEFAULT_AUTHORITY = `-----BEGIN CERTIFICATE-----
MIIBrDCCAVKgAwIBAgIUAxiiXi6kGwYJEPp10VJW3ejpt14wCgYIKoZIzj0EAwIw
ETEPMA0GA1UECgwGU1BJRkZFMCAXDTI2MTIyMTEwNDAwMVoYDzIxMjYxMTI3MTA0
MDAxWjARMQ8wDQYDVQQKDAZTUElGRkUwWTATBgcqhkjOPQIBBggqhkjOPQMBBwNC
AARge6ImiRQqr3U7jB1bO9wznaCda38Dv1/LTyggea9v/05Szo8UDQV5nU2oT0c6
EtPVrprlnJ0STheEY9XN3Nnyo4GFMIGCMB0GA1UdDgQWBBRzGGHvbiIrMbUm++Gk
g6qnAr3ndTAfBgNVHSMEGDAWgBRzGGHvbiIrMbUm++Gkg6qnAr3ndTAPBgNVHRMB
Af8EBTADAQH/MB8GA1UdEQQYMBaGFHNwaWZmZTovL2V4YW1wbGUuY29tMA4GA1Ud
DwEB/wQEAwIBBjAKBggqhkjOPQQDAgNIADBFAiEAptqFKq5UXhXb/jR/O8kld7mv
CNVz4HZ5M9jDljd65X8CIHDKw3E6q4HXqc/wjJGbU9feJ0xhREvk4Me+Zb7FHFkT
-----END CERTIFICATE-----`;

/** A SPIRE server with its defaults: a bundle endpoint, and five-minute JWT-SVIDs without `iss`. */
export async function startSpiffe(options: SpiffeOptions = {}): Promise<SpiffeStandIn> {
  const { now = Date.now, authority = DEFAULT_AUTHORITY } = options;
  const keys = await KeySet.create("ES256");
  const certificate = new X509Certificate(authority);
  const x509Entry: JWK = {
    ...(certificate.publicKey.export({ format: "jwk" }) as JWK),
    use: "x509-svid",
    x5c: [certificate.raw.toString("base64")],
  };

  function bundle(): SpiffeBundle {
    const jwtEntries = keys.jwks().keys.map(({ alg: _alg, ...jwk }) => ({ ...jwk, use: "jwt-svid" }));
    return { keys: [x509Entry, ...jwtEntries], spiffe_sequence: 1, spiffe_refresh_hint: 300 };
  }

  const app = new Hono().get("/", (c) => c.json(bundle()));
  const server = await listenOnLoopback(() => app.fetch, options.tls);
  return {
    ...server,
    trustDomain: TRUST_DOMAIN,
    bundleUrl: `${server.url}/`,
    keys,
    bundle,
    token({ audience, path }): Promise<string> {
      const iat = epochSeconds(now);
      const claims = { sub: `spiffe://${TRUST_DOMAIN}${path}`, aud: [audience], iat, exp: iat + 300 };
      return signJwt(keys.current, claims, { typ: "JWT" });
    },
  };
}
