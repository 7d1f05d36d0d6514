import {
  type Constraint,
  claimOf,
  exactly,
  type Pin,
  type SharedIssuer,
  startingWith,
} from "../../policy/review/pinning.ts";
import { oncePer } from "../../util/bounded-map.ts";
import { isMicrosoftIssuer } from "../azure_msi/verifier.ts";
import { projectOfWildcard, wasNeverAccepted } from "../gcp_iam/service-agents.ts";

const REGEX_NOTE = "In a regex, write a dot as \\. and any text as .*";

function exactClaims(...claims: string[]): [string, Pin][] {
  return claims.map((claim) => [claim, exactly]);
}

const GITHUB: SharedIssuer = {
  name: "GitHub",
  // Not job_workflow_ref: a stranger's repository can call your public reusable workflow.
  pins: new Map([
    ["sub", startingWith(/^repo:[\w-]+[/@]|^repository_(owner|owner_id|id):[\w-]+[:@]/)],
    ["repository", startingWith(/^[\w-]+\//)],
    ["workflow_ref", startingWith(/^[\w-]+\//)],
    ...exactClaims("repository_owner", "repository_owner_id", "repository_id", "enterprise", "enterprise_id"),
  ]),
  cure: `Start the subject with repo:<owner>/, or add a rule on repository_owner_id, repository_id or repository. ${REGEX_NOTE}`,
};

const GITLAB: SharedIssuer = {
  name: "GitLab.com",
  pins: new Map([
    ["sub", startingWith(/^project_path:[\w.-]+\/|^project_id:\d+:/)],
    ["project_path", startingWith(/^[\w.-]+\//)],
    ["namespace_path", ({ text, whole }) => whole || /^[\w.-]+\//.test(text)],
    ...exactClaims("project_id", "namespace_id"),
  ]),
  cure: `Start the subject with project_path:<group>/, or add a rule on namespace_id, project_id or project_path. ${REGEX_NOTE}`,
};

const BUILDKITE: SharedIssuer = {
  name: "Buildkite",
  pins: new Map([
    ["sub", startingWith(/^organization:[\w-]+:/)],
    ...exactClaims("organization_slug", "organization_id", "pipeline_id"),
  ]),
  cure: "Start the subject with organization:<slug>:, or add a rule on organization_slug or organization_id.",
};

const TERRAFORM: SharedIssuer = {
  name: "Terraform Cloud",
  pins: new Map([
    ["sub", startingWith(/^organization:[\w-]+:/)],
    ["terraform_full_workspace", startingWith(/^organization:[\w-]+:/)],
    ...exactClaims(
      "terraform_organization_id",
      "terraform_organization_name",
      "terraform_project_id",
      "terraform_workspace_id",
    ),
  ]),
  cure: "Start the subject with organization:<name>:, or add a rule on terraform_organization_id or terraform_workspace_id.",
};

const CIRCLECI: SharedIssuer = {
  name: "CircleCI",
  pins: new Map([
    ["sub", startingWith(/^org\/[\w-]+\//)],
    ...exactClaims("oidc.circleci.com/project-id", "oidc.circleci.com/org-id"),
  ]),
  cure: "Use your organisation's issuer, https://oidc.circleci.com/org/<id>, or start the subject with org/<id>/.",
};

/**
 * One address, or one project's service accounts. Other wildcards can reach Google's shared domains.
 * A new rule must also pass `newRulesProblem`, which knows more of Google's own projects.
 */
const ownAddresses: Pin = ({ whole }, entry) => {
  const project = projectOfWildcard(entry);
  return whole || (project !== undefined && !wasNeverAccepted(project));
};

const asksForVerifiedEmail = oncePer((all: Constraint[]) =>
  all.some((rule) => claimOf(rule) === "email_verified" && rule.entries.join() === "true"),
);

const GOOGLE_PINS: [string, Pin][] = exactClaims(
  "sub",
  "hd",
  "google\ncompute_engine\nproject_id",
  "google\ncompute_engine\nproject_number",
  "google\ncompute_engine\ninstance_id",
);

export const GOOGLE: SharedIssuer = {
  name: "Google",
  pins: new Map([...GOOGLE_PINS, ["email", ownAddresses]]),
  addressClaim: "email",
  cure: "List the service account in allowed_emails, or its numeric id in allowed_subjects, or add a rule on google.compute_engine.project_id.",
};

// gcp_iam counts verified addresses only. Here the admin has to ask for that.
const GOOGLE_AS_OIDC: SharedIssuer = {
  name: "Google",
  pins: new Map([
    ...GOOGLE_PINS,
    ["email", (prefix, entry, all) => ownAddresses(prefix, entry, all) && asksForVerifiedEmail(all)],
  ]),
  addressClaim: "email",
  cure: "Use the type gcp_iam, or name the account's numeric id as the subject, or add rules on both email and email_verified.",
};

const CONFIDENTIAL_SPACE: SharedIssuer = {
  name: "Google's Confidential Space",
  pins: new Map([
    ["sub", startingWith(/^https:\/\/www\.googleapis\.com\/compute\/v1\/projects\/[\w.:-]+\//)],
    ["google_service_accounts", ownAddresses],
    ...exactClaims("submods\ngce\nproject_id", "submods\ngce\nproject_number"),
  ]),
  addressClaim: "google_service_accounts",
  cure: "Add a rule on submods.gce.project_id or google_service_accounts.",
};

export const MICROSOFT: SharedIssuer = {
  name: "Microsoft",
  // Not appid or azp: a multi-tenant app has the same one in every tenant.
  pins: new Map([
    ["xms_mirid", startingWith(/^\/subscriptions\/[0-9a-f-]{36}\//i)],
    ["tid", ({ text, whole }) => whole && !isSharedMicrosoftTenant(text)],
    ...exactClaims("oid", "sub"),
  ]),
  cure: "Name your own tenant, or list the identity's object id.",
};

export const AWS: SharedIssuer = {
  name: "AWS",
  pins: new Map([["arn", startingWith(/^arn:aws[a-z-]*:(iam|sts)::\d{12}:/)]]),
  cure: "Start every entry with arn:aws:iam::<your 12-digit account>: as plain text.",
};

const BY_ADDRESS = new Map([
  ["token.actions.githubusercontent.com", GITHUB],
  ["gitlab.com", GITLAB],
  ["agent.buildkite.com", BUILDKITE],
  ["app.terraform.io", TERRAFORM],
  ["app.eu.terraform.io", TERRAFORM],
  ["oidc.circleci.com", CIRCLECI],
  ["accounts.google.com", GOOGLE_AS_OIDC],
  ["confidentialcomputing.googleapis.com", CONFIDENTIAL_SPACE],
]);

// The last is the tenant of all personal Microsoft accounts.
const MICROSOFT_SHARED_TENANT =
  /\/(common|organizations|consumers|9188040d-6c67-4c5b-b112-36a304b66dad)(\/|$)/;

export function isSharedMicrosoftTenant(tenantOrIssuer: string): boolean {
  return MICROSOFT_SHARED_TENANT.test(`/${tenantOrIssuer}`);
}

/** Undefined for an issuer that belongs to one customer, as far as we know. */
export function sharedIssuerAt(issuer: string): SharedIssuer | undefined {
  if (isMicrosoftIssuer(issuer)) return isSharedMicrosoftTenant(issuer) ? MICROSOFT : undefined;
  return BY_ADDRESS.get(issuer.toLowerCase().replace(/^https:\/\/|(:443)?\/*$/g, ""));
}
