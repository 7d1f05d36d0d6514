import type { TypeName } from "../../../../shared/identity/common/verifier.ts";
import type { JsonObject } from "../../../../shared/util/json.ts";
import { type Content, html } from "../view/html.ts";

export const GITHUB_ISSUER = "https://token.actions.githubusercontent.com";

/** A start for a new method. It fills in what is the same for everyone, and never a rule. */
export interface Preset {
  id: string;
  group: "CI and other issuers" | "Clouds" | "Clusters";
  label: string;
  summary: string;
  type: TypeName;
  advice?: Content;
  config?: JsonObject;
  /** Placeholders, by the name of a config field. */
  examples?: Record<string, string>;
  /** Claims worth a rule, the best first. */
  claims?: string[];
  /** Config fields that the form leaves out, as this platform has no use for them. */
  omits?: string[];
}

function managedCluster(label: string, summary: string, issuer: string, command: string): Preset {
  return {
    id: label.toLowerCase(),
    group: "Clusters",
    label,
    summary,
    type: "k8s_sa",
    advice: html`The cluster publishes its keys, so Tokenferry needs no access to it. Find the issuer with <code>${command}</code>`,
    config: { validation: "jwks" },
    examples: { issuer },
    omits: ["api_server_url", "ca_cert_pem", "reviewer_token"],
  };
}

export const PRESETS: Preset[] = [
  {
    id: "github",
    group: "CI and other issuers",
    label: "GitHub Actions",
    summary: "A workflow, by repository, branch or environment",
    type: "oidc_generic",
    advice: html`GitHub vouches for anyone, so a rule must name your own owner or repository. Safest is <code>repository_id</code>, which a later owner of the name cannot take over: <code>gh api repos/acme/ledger --jq .id</code>. Newer repositories have ids in the subject too, as in <code>repo:acme@11/ledger@22:…</code>`,
    config: { expected_issuer: GITHUB_ISSUER },
    examples: { subject: "repo:acme/ledger:ref:refs/heads/main" },
    claims: [
      "repository_id",
      "repository_owner_id",
      "repository",
      "ref",
      "environment",
      "workflow_ref",
      "event_name",
    ],
  },
  {
    id: "gitlab",
    group: "CI and other issuers",
    label: "GitLab",
    summary: "A CI job, on GitLab.com or your own instance",
    type: "oidc_generic",
    advice: html`The issuer is your instance's URL. Pin <code>project_id</code>, from the project's overview page: a later owner of the path cannot take it over.`,
    config: { expected_issuer: "https://gitlab.com" },
    examples: { subject: "project_path:acme/ledger:ref_type:branch:ref:main" },
    claims: ["project_id", "namespace_id", "project_path", "ref", "ref_protected", "environment"],
  },
  {
    id: "custom",
    group: "CI and other issuers",
    label: "Custom issuer",
    summary: "Vault, CircleCI, Buildkite or any other with OpenID Connect",
    type: "oidc_generic",
  },
  {
    id: "aws",
    group: "Clouds",
    label: "AWS",
    summary: "An IAM role on EC2, ECS, Lambda or EKS",
    type: "aws_iam",
    advice: html`<code>aws sts get-caller-identity</code>, run in the workload, shows its account and role. A role's ARN admits all its sessions.`,
  },
  {
    id: "google",
    group: "Clouds",
    label: "Google Cloud",
    summary: "A service account on Compute Engine, Cloud Run or GKE",
    type: "gcp_iam",
    advice: "Google vouches for anyone, so a rule must name your own service account or project.",
    claims: ["google.compute_engine.project_id", "email"],
  },
  {
    id: "azure",
    group: "Clouds",
    label: "Azure",
    summary: "A managed identity on a VM, App Service or Functions",
    type: "azure_msi",
    advice:
      "Entra issues tokens only for resources that the tenant knows, so first register an app for Tokenferry. It needs no secret and no permission.",
    claims: ["xms_mirid"],
  },
  managedCluster(
    "AKS",
    "A pod on Azure Kubernetes Service",
    "https://<region>.oic.prod-aks.azure.com/<tenant>/<id>/",
    "az aks show -g <group> -n <name> --query oidcIssuerProfile.issuerUrl",
  ),
  managedCluster(
    "EKS",
    "A pod on Amazon Elastic Kubernetes Service",
    "https://oidc.eks.<region>.amazonaws.com/id/<id>",
    "aws eks describe-cluster --name <name> --query cluster.identity.oidc.issuer",
  ),
  managedCluster(
    "GKE",
    "A pod on Google Kubernetes Engine",
    "https://container.googleapis.com/v1/projects/<project>/locations/<location>/clusters/<name>",
    "kubectl get --raw /.well-known/openid-configuration",
  ),
  {
    id: "kubernetes",
    group: "Clusters",
    label: "Kubernetes",
    summary: "A pod on any cluster, by TokenReview or by its keys",
    type: "k8s_sa",
    advice: html`Find the issuer with <code>kubectl get --raw /.well-known/openid-configuration</code>`,
  },
  {
    id: "spiffe",
    group: "Clusters",
    label: "SPIFFE",
    summary: "A JWT-SVID from SPIRE or another trust domain",
    type: "spiffe",
  },
];

/** The presets that assume nothing beyond the type. */
export const PLAIN_PRESETS: Record<TypeName, string> = {
  k8s_sa: "kubernetes",
  aws_iam: "aws",
  gcp_iam: "google",
  azure_msi: "azure",
  oidc_generic: "custom",
  spiffe: "spiffe",
};
