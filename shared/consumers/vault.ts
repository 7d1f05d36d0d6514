import { shellQuoted } from "../util/text.ts";
import { type Consumer, FROM_SHELL, type Trust, writeJson } from "./consumer.ts";

function role({ audience, subject, clientId }: Trust): unknown {
  const isExact = subject.length === 1;
  return {
    token_policies: [FROM_SHELL],
    token_ttl: "15m",
    role_type: "jwt",
    user_claim: "sub",
    bound_audiences: [audience],
    bound_claims_type: isExact ? "string" : "glob",
    // A glob stops at no separator, and cannot escape a *, so alone it could match another method's subjects.
    bound_claims: { sub: subject.join("*"), client_id: isExact ? undefined : clientId },
  };
}

export const vault: Consumer = {
  label: "Vault",
  preset: {
    summary: "Log in with the JWT auth method",
    audience: "https://vault.example.com",
    advice: "Use your Vault's address as the audience.",
  },
  patterns: { byWildcard: true, byClientId: true },

  script: (trust) =>
    `# Run it with VAULT_ADDR and an administrator's token. The new role grants the policy of its own name, which you write.
ROLE=\${ROLE:-${trust.name}}
MOUNT=\${MOUNT:-tokenferry}
ISSUER=${shellQuoted(trust.issuer)}
refuse() { echo "$1" >&2; exit 1; }

# Vault has one mount for the issuer, with all its roles.
if KNOWN=$(vault read -field=bound_issuer "auth/$MOUNT/config" 2>/dev/null); then
  [ "$KNOWN" = "$ISSUER" ] || refuse "auth/$MOUNT trusts another issuer. Set MOUNT to another path."
else
  vault auth list | grep -q "^$MOUNT/ " || vault auth enable -path="$MOUNT" jwt
  vault write "auth/$MOUNT/config" oidc_discovery_url="$ISSUER" bound_issuer="$ISSUER" jwt_supported_algs=RS256,ES256
fi

! vault read "auth/$MOUNT/role/$ROLE" >/dev/null 2>&1 || refuse "The role $ROLE exists. Set ROLE to another name."
${writeJson("role.json", "$ROLE", role(trust))}
vault write "auth/$MOUNT/role/$ROLE" @role.json`,
};
