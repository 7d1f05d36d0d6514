import type { TypeName } from "../../../../shared/identity/common/verifier.ts";
import { html } from "../view/html.ts";
import type { Field } from "./fields.ts";

/** The fields of one type's `config`, grouped by the question that they answer. */
export interface ConfigFields {
  /** Who vouches for the workload? */
  trust: Field[];
  /** Which workloads may log in? */
  rules: Field[];
  advanced: Field[];
}

function field(name: string, label: string, kind: Field["kind"], more: Partial<Field> = {}): Field {
  return { path: `config.${name}`, label, kind, ...more };
}

function regexes(name: string, label: string, example: string, isRequired = false): Field {
  const help = html`Regexes, one a line. One must match the whole value. Write any text as <code>.*</code>`;
  return field(name, label, "lines", { help, example, isRequired });
}

function kubernetesNames(name: string, label: string, example: string): Field {
  return field(name, label, "lines", {
    help: html`One a line. <code>*</code> is a wildcard.`,
    example,
    isRequired: true,
  });
}

function audience(help: string): Field {
  return field("expected_audience", "Audience", "line", { help });
}

const ISSUER_HELP = html`The token's <code>iss</code> claim, exactly: a trailing slash counts.`;
const AUDIENCE = audience("What the credential must be made out to. Default: Tokenferry's own URL.");

const CLAIM_RULES = field("custom_claim_rules", "Claim rules", "claim rules", {
  help: html`A claim, and the values that it may have, one a line. <code>*</code> is a wildcard, and <code>a.b</code> is nested. To remove a rule, empty its row.`,
});

const JWT_OPTIONS = [
  field("jwks_uri", "URL of the keys", "line", { help: "In place of discovery." }),
  field("jwks", "Pasted keys", "text", {
    help: "The issuer's public keys, for one that Tokenferry cannot reach.",
    example: '{"keys": [...]}',
  }),
  field("max_token_age_seconds", "Greatest token age, in seconds", "number", {
    help: "Refuses a token that was issued longer ago.",
  }),
  field("single_use", "Let each token log in only once", "flag", {
    help: "Kubernetes, Google and Azure hand out the same token for hours, so this does not suit them.",
  }),
];

export const CONFIG_FIELDS: Record<TypeName, ConfigFields> = {
  oidc_generic: {
    trust: [
      field("expected_issuer", "Issuer", "line", {
        help: ISSUER_HELP,
        example: "https://idp.example.com",
        isRequired: true,
      }),
      audience(
        "What the token must be made out to. Default: one generated for this method alone, which is safest.",
      ),
    ],
    rules: [
      field("subject", "Subject", "line", {
        help: html`The token's <code>sub</code> claim. <code>*</code> is a wildcard.`,
        example: "job:ledger",
      }),
      CLAIM_RULES,
      regexes("allowed_subjects", "Subject patterns", ""),
    ],
    advanced: JWT_OPTIONS,
  },

  k8s_sa: {
    trust: [
      field("issuer", "Issuer", "line", {
        help: ISSUER_HELP,
        example: "https://kubernetes.default.svc",
        isRequired: true,
      }),
      field("validation", "Validation", "choice", {
        help: "Keys need no access to the cluster, but the token of a deleted pod then works until it expires.",
        options: [
          ["", "Default (TokenReview)"],
          ["token_review", "Ask the cluster, with a TokenReview"],
          ["jwks", "Verify with the cluster's keys"],
        ],
      }),
      field("api_server_url", "API server", "line", { help: "Default: the issuer." }),
      field("ca_cert_pem", "The cluster's CA", "text", {
        help: "PEM, or a kubeconfig's certificate-authority-data. Not needed for a publicly trusted certificate.",
      }),
      field("reviewer_token", "Reviewer token", "secret", {
        help: html`Of an account with <code>system:auth-delegator</code>. Stored encrypted, and never shown. Give it again when the API server or CA changes.`,
      }),
      AUDIENCE,
    ],
    rules: [
      kubernetesNames("allowed_namespaces", "Namespaces", "ledger"),
      kubernetesNames("allowed_sa_names", "Service accounts", "ledger-api"),
      CLAIM_RULES,
    ],
    advanced: JWT_OPTIONS,
  },

  aws_iam: {
    trust: [
      field("sts_endpoint", "STS endpoint", "line", {
        help: "The only origin to accept, such as a VPC endpoint. Default: any of AWS's own.",
      }),
      audience("The value of the signed header x-cv-audience. Default: Tokenferry's own URL."),
    ],
    rules: [regexes("allowed_arns", "ARNs", "arn:aws:iam::111122223333:role/ledger-etl", true)],
    advanced: [],
  },

  gcp_iam: {
    trust: [AUDIENCE],
    rules: [
      field("allowed_emails", "Service accounts", "lines", {
        help: "Whole addresses, one a line.",
        example: "ledger-job@acme-prod.iam.gserviceaccount.com",
      }),
      regexes("allowed_subjects", "Numeric account ids", ""),
      CLAIM_RULES,
    ],
    advanced: JWT_OPTIONS,
  },

  azure_msi: {
    trust: [
      field("tenant_id", "Tenant id", "line", {
        help: html`See <code>az account show --query tenantId</code>. Without it, any tenant's token is verified.`,
      }),
      audience(
        "The app id of your registration for Tokenferry. For v1 tokens, the resource that the workload asks for.",
      ),
      field("cloud", "Cloud", "choice", {
        options: [
          ["", "Default (public)"],
          ["public", "Public"],
          ["usgov", "US Government"],
          ["china", "China"],
        ],
      }),
    ],
    rules: [
      field("allowed_object_ids", "Object ids", "lines", {
        help: html`One a line. The identity's <code>principalId</code>, not its client id.`,
      }),
      CLAIM_RULES,
    ],
    advanced: JWT_OPTIONS,
  },

  spiffe: {
    trust: [
      field("trust_domain", "Trust domain", "line", { example: "example.com", isRequired: true }),
      field("bundle_endpoint_url", "Bundle endpoint", "line", {
        help: "With the https_web profile. It follows key rotation. Give exactly one source of keys.",
        example: "https://spire.example.com:8443",
      }),
      field("trust_bundle", "Pasted bundle", "text", {
        help: html`The output of <code>spire-server bundle show -format spiffe</code>`,
      }),
      AUDIENCE,
    ],
    rules: [
      regexes("allowed_spiffe_ids", "SPIFFE IDs", "spiffe://example\\.com/ns/ledger/sa/api"),
      CLAIM_RULES,
    ],
    advanced: [
      field("trust_bundle_pem", "Keys as PEM", "text", {
        help: "Those that sign JWT-SVIDs. Not SPIRE's CA.",
      }),
      ...JWT_OPTIONS,
    ],
  },
};
