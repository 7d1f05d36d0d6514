// Google gives every customer service agents, whose addresses lie in projects of Google's own. A wildcard over such a
// project looks like a rule for one customer, and admits them all. The names are those at
// https://cloud.google.com/iam/docs/service-agents in April 2026, and three that it leaves out.

const AGENT_PROJECTS = [
  /^gcp-sa-/,
  /^cloud-(filer|memcache-sa|ml|redis|tpu)$/,
  /^(cloudcomposer|dataproc|gs-project|sourcerepo-service)-accounts$/,
  /^(container-engine-robot|gcf-admin-robot|serverless-robot-prod|dataflow-service-producer-prod)$/,
  /^(compute-system|containerregistry|dlp-api|firebase-rules|gae-api-prod)$/,
  /^service-(consumer-management|networking)$/,
];

/** The first release accepted a wildcard over these, so a stored method may have one. */
const ONCE_ACCEPTED_AGENT_PROJECTS = [
  /^gcp-ri-/,
  /^(bigquery-encryption|cloud-cdn-fill|container-analysis|endpoints-portal|gcp-gae-service)$/,
  /^(remotebuildexecution|security-center-api|storage-transfer-service)$/,
];

/** Named as Google names its own, and it keeps adding more. A customer's project may be named so too. */
const LOOKALIKE =
  /^(gcp|gcf|gae|gs|cloud|firebase|service|compute|container|bigquery|dataproc|dataflow|dlp)-|-(robot|accounts|producer|sa)(-prod)?$/;
const AGENT_NAME = /^(service|project|bq)-(org-|folder-|project-)?\*@/;

/** The project whose every address a wildcard entry may match, and no other's. */
export function projectOfWildcard(entry: string): string | undefined {
  return entry.includes("*") ? /@([a-z0-9-]+)\.iam\.gserviceaccount\.com$/.exec(entry)?.[1] : undefined;
}

export function wasNeverAccepted(project: string): boolean {
  return AGENT_PROJECTS.some((names) => names.test(project));
}

export function reachesAgents(entry: string): boolean {
  const project = projectOfWildcard(entry) ?? "";
  return wasNeverAccepted(project) || ONCE_ACCEPTED_AGENT_PROJECTS.some((names) => names.test(project));
}

export function mayReachAgents(entry: string): boolean {
  const project = projectOfWildcard(entry);
  return project !== undefined && (reachesAgents(entry) || LOOKALIKE.test(project) || AGENT_NAME.test(entry));
}
