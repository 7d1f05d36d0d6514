import { JSON_VALUES, KIB, nameOf, objectOf, publicKeys, SCOPES, TAGS, times } from "./inputs.ts";

// Bodies of the largest records that can be saved.

const padded = (n: number, length: number, fill = "a") => `job:${nameOf(n)}:`.padEnd(length, fill);

export const largestConnection = (name: string) => ({
  name,
  description: "\n".repeat(2000),
  scopes: SCOPES,
});

export function largestClusterIssuer(name: string) {
  return { name, public_keys: publicKeys(200).map((key) => key.export({ type: "spki", format: "pem" })) };
}

/** Each admits the subject job:ledger. `salt` makes another config of the same shape. */
export function largestConfigs({ oidc, issuer }, salt = "a") {
  const trust = { expected_issuer: oidc.issuer, expected_audience: issuer };
  const subjects = (make) => ({ ...trust, allowed_subjects: [...times(999, make), "job:ledger"] });
  const pasted = (more) => ({ ...trust, subject: "job:ledger", jwks: { ...oidc.keys.jwks(), ...more } });
  const spare = JSON_VALUES - 1000;
  return {
    "1,000 long entries": subjects((n) => padded(n, KIB, salt)),
    "1,000 regexes": subjects((n) => `repo:acme/${salt}${n}-[a-z]+:ref:refs/heads/(main|release-.*)`),
    "200 keys": pasted({
      keys: [...publicKeys(199).map((key) => key.export({ format: "jwk" })), ...oidc.keys.jwks().keys],
    }),
    "keys with many other fields": pasted(objectOf(spare, salt)),
    "keys with a long list": pasted({ list: times(spare, (n) => salt + n) }),
    "keys with many lists": pasted(
      objectOf(
        680,
        times(24, (n) => ({ [salt]: n })),
      ),
    ),
    "keys with a long name above many": pasted({ ["n".repeat(400 * KIB)]: objectOf(spare, salt) }),
    "keys with a text of many words": pasted({ text: `${"a.".repeat(480 * KIB)}${salt}` }),
    "keys with invisible text": pasted({ text: `${"\x7f".repeat(50_000)}${salt}` }),
  };
}

/** No token passes these, so each of them is explained. */
export function largestClaimRules({ oidc, issuer }, salt = "a") {
  const rules = times(1000, (n) => [`${"a.".repeat(240)}${nameOf(n)}`, padded(n, 480, `${salt}-`)]);
  return {
    expected_issuer: oidc.issuer,
    expected_audience: issuer,
    custom_claim_rules: Object.fromEntries(rules),
  };
}

export function methodBody({ connection }, config, more = {}) {
  const name = crypto.randomUUID();
  return { name, type: "oidc_generic", app_connection_id: connection.id, tags: TAGS, config, ...more };
}
