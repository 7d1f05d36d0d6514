import * as v from "valibot";
import {
  admitsEveryone,
  type Constraint,
  claimConstraints,
  claimOf,
  holdsThroughout,
  type Pin,
  regexConstraint,
  requirePin,
  wildcardConstraint,
} from "../pinning.ts";
import { ruleEntry, ruleList } from "../rule-fields.ts";
import { described, fields } from "../schema.ts";
import { sharedIssuerAt } from "../shared-issuers.ts";
import {
  checkIssuer,
  checkKeySettings,
  jwtFields,
  requireSomeRule,
  type TypeSettings,
  url,
} from "../type-settings.ts";

const schema = fields({
  expected_issuer: url("The token's iss claim, exactly. Keys are found by discovery beneath it."),
  allowed_subjects: v.optional(ruleList("Regexes, one of which must match the whole sub claim.")),
  subject: v.optional(described(ruleEntry, "The sub claim. * is a wildcard.")),
  ...jwtFields,
});

export type OidcConfig = v.InferOutput<typeof schema>;

function constraints(config: OidcConfig): Constraint[] {
  return [
    ...regexConstraint("allowed_subjects", "sub", config.allowed_subjects),
    ...wildcardConstraint("subject", "sub", config.subject),
    ...claimConstraints(config.custom_claim_rules),
  ];
}

const cannotBeUuid: Pin = ({ text }) => /[^0-9a-f-]/.test(text);

async function namesNoVaultEntity(config: OidcConfig): Promise<boolean> {
  if (!config.expected_issuer.endsWith("/identity/oidc")) return false;
  const all = constraints(config);
  for (const constraint of all) {
    if (claimOf(constraint) === "sub" && (await holdsThroughout(cannotBeUuid, constraint, all))) return true;
  }
  return false;
}

export const oidcSettings: TypeSettings<OidcConfig> = {
  schema,
  constraints,

  async check(config, deployment) {
    checkIssuer("expected_issuer", config.expected_issuer, !config.jwks && !config.jwks_uri, deployment);
    await checkKeySettings(config, deployment);
    requireSomeRule(constraints(config), "subject, allowed_subjects");
    const shared = sharedIssuerAt(config.expected_issuer);
    if (shared) await requirePin(shared, constraints(config));
  },

  warnings: async ({ config }) => [
    ...((await namesNoVaultEntity(config))
      ? [
          "Vault's sub is the entity's id, a UUID, so this subject rule never matches. Use the id, or a rule on a claim of the role's template.",
        ]
      : []),
    ...((await admitsEveryone(constraints(config)))
      ? [
          "These rules may admit every subject of the issuer. That is safe only if you trust all who can get a token from it.",
        ]
      : []),
  ],
};
