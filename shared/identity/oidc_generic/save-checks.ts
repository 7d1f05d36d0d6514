import * as v from "valibot";
import { ANY_NAME, ANY_UUID, type Population } from "../../policy/review/open-rules.ts";
import {
  type Constraint,
  claimConstraints,
  claimOf,
  holdsThroughout,
  type Pin,
  regexConstraint,
  wildcardConstraint,
} from "../../policy/review/pinning.ts";
import { ruleEntry, ruleList } from "../../policy/review/rule-fields.ts";
import { described, fields } from "../../util/schema.ts";
import { TENANT } from "../azure_msi/save-checks.ts";
import { isMicrosoftIssuer } from "../azure_msi/verifier.ts";
import {
  checkIssuer,
  checkKeySettings,
  jwtFields,
  requireSomeRule,
  type TypeSettings,
  url,
} from "../common/save-checks.ts";
import { CLUSTER } from "../k8s_sa/save-checks.ts";
import { sharedIssuerAt } from "./vendors.ts";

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

/** An issuer's address seldom tells what it is, so each common form of subject is tried. */
function populations({ expected_issuer }: OidcConfig): Population[] {
  if (isMicrosoftIssuer(expected_issuer)) return [TENANT];
  const paths = ANY_NAME.map((name) => `${name}/${name}`);
  const [circleCiOrg] = /org\/[\w-]+$/.exec(expected_issuer) ?? [];
  const forms: Population["examples"][] = [
    {},
    { sub: ANY_UUID },
    { sub: ["7", "109876543210987654321"] },
    { sub: ["a@example.com", "Z9_0.job@mail.test"] },
    CLUSTER.examples,
    {
      sub: paths.map((path, n) => `repo:${path}:${n ? "pull_request" : "ref:refs/heads/main"}`),
      repository: paths,
    },
    {
      sub: paths.map((path, n) => `project_path:${path}:ref_type:${n ? "tag" : "branch"}:ref:${ANY_NAME[n]}`),
      project_path: paths,
    },
    ...(circleCiOrg ? [{ sub: ANY_UUID.map((id) => `${circleCiOrg}/project/${id}/user/${id}`) }] : []),
  ];
  return forms.map((examples) => ({ name: "every subject of the issuer", examples }));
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
  sharedIssuer: ({ expected_issuer }) => sharedIssuerAt(expected_issuer),
  populations,

  async check(config, deployment) {
    checkIssuer("expected_issuer", config.expected_issuer, !config.jwks && !config.jwks_uri, deployment);
    await checkKeySettings(config, deployment);
    requireSomeRule(constraints(config), "subject, allowed_subjects");
  },

  warnings: async ({ config }) =>
    (await namesNoVaultEntity(config))
      ? [
          "Vault's sub is the entity's id, a UUID, so this subject rule never matches. Use the id, or a rule on a claim of the role's template.",
        ]
      : [],
};
