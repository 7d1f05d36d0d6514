import { epochSeconds, KeySet, signJwt } from "../../cli/demo/stand-ins/signing-keys.ts";

/** An issuer under its real name, played in process, whose tokens have these claims. Give `hosts` to `startTestService`. */
export async function playIssuer(issuer: string, claims) {
  const keys = await KeySet.create("ES256");
  const answer = ({ url }: Request) =>
    Response.json(url.endsWith("/jwks") ? keys.jwks() : { issuer, jwks_uri: `${issuer}/jwks` });
  const issue = (aud: string, changes = {}) => {
    const iat = epochSeconds(Date.now);
    return signJwt(keys.current, { iss: issuer, aud, iat, exp: iat + 600, ...claims, ...changes });
  };
  return {
    hosts: { [new URL(issuer).origin]: answer },
    keys,
    issue,
    oidc: { token: ({ audience }) => issue(audience) },
  };
}
