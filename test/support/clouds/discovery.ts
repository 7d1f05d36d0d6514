import { createLocalJWKSet, jwtVerify } from "jose";

/**
 * Verifies a token as a cloud does: from the registered issuer's name alone, through its discovery document.
 * `fetchIssuer` plays the public internet, on which that name leads to the service.
 */
export async function verifyThroughDiscovery(fetchIssuer, issuer: string, token: string, demands) {
  const discovery = await (await fetchIssuer(`${issuer}/.well-known/openid-configuration`)).json();
  if (discovery.issuer !== issuer) throw new Error("Discovery names another issuer.");
  const keys = createLocalJWKSet(await (await fetchIssuer(discovery.jwks_uri)).json());
  const requiredClaims = ["sub", "aud", "iat", "exp"];
  const { payload, protectedHeader } = await jwtVerify(token, keys, { issuer, requiredClaims, ...demands });
  if (!protectedHeader.kid) throw new Error("The token names no key.");
  if (!discovery.id_token_signing_alg_values_supported.includes(protectedHeader.alg))
    throw new Error("Discovery does not list the token's algorithm.");
  return { claims: payload, header: protectedHeader };
}

export function fetchFrom({ issuer, url }) {
  return (address: string) => {
    if (!address.startsWith(`${issuer}/`)) throw new Error(`${address} is not the service's.`);
    return fetch(url + address.slice(issuer.length));
  };
}
