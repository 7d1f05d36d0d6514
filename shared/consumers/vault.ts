import { invalidField } from "../util/errors.ts";
import { shellQuoted } from "../util/text.ts";
import { type Consumer, jsonInput, type Trust } from "./consumer.ts";

function role({ audience, subject, name }: Trust): unknown {
  const isExact = subject.length === 1;
  if (!isExact && subject.some((piece) => piece.includes("*")))
    throw invalidField(
      "subject",
      "is needed, and must be exact: Vault would read the method's own * as a wildcard.",
    );
  return {
    role_type: "jwt",
    user_claim: "sub",
    bound_audiences: [audience],
    bound_claims_type: isExact ? "string" : "glob",
    bound_claims: { sub: subject.join("*") },
    token_policies: [name],
    token_ttl: "15m",
  };
}

export const vault: Consumer = {
  label: "Vault",
  preset: {
    summary: "Log in with the JWT auth method",
    audience: "https://vault.example.com",
    advice: "Use your Vault's address as the audience.",
  },
  takesPatterns: true,

  script: (trust) =>
    `# Run it with VAULT_ADDR and an administrator's token. The role grants the policy ${trust.name}, which you write.
# Vault enables and configures the mount once, for all its roles.
vault read auth/tokenferry/config >/dev/null 2>&1 || {
  vault auth list | grep -q '^tokenferry/ ' || vault auth enable -path=tokenferry jwt
  vault write auth/tokenferry/config oidc_discovery_url=${shellQuoted(trust.issuer)} \\
    bound_issuer=${shellQuoted(trust.issuer)} jwt_supported_algs=RS256,ES256
}
vault write "auth/tokenferry/role/\${ROLE:-${trust.name}}" - ${jsonInput(role(trust))}`,
};
