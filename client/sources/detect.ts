import { readFileSync } from "node:fs";
import { join } from "node:path";
import { type Environment, variable } from "../../shared/util/environment.ts";
import { firstSet } from "../environment.ts";
import { noCredential } from "../errors.ts";
import { isSetByWebhook } from "./file.ts";
import { SOURCE_NAMES, SOURCES, type SourceName } from "./registry.ts";
import { SPIFFE_SETTINGS } from "./spiffe.ts";

/** Returns the source, or undefined to ask the next rule. It throws where no later rule would be right. */
type Rule = (env: Environment) => SourceName | undefined;
type Condition = (env: Environment) => boolean;

/** CI systems with no source here. Most others set CI, but a job may have set that to false. */
const OTHER_CI = {
  Jenkins: ["JENKINS_SERVER_COOKIE", "JENKINS_NODE_COOKIE"],
  TeamCity: ["TEAMCITY_VERSION"],
  "Travis CI": ["TRAVIS"],
  Drone: ["DRONE"],
  "Cloud Build": ["BUILDER_OUTPUT"],
  Bamboo: ["bamboo_planKey"],
  GoCD: ["GO_PIPELINE_LABEL"],
  Harness: ["HARNESS_BUILD_ID"],
  Codefresh: ["CF_BUILD_ID"],
  Prow: ["PROW_JOB_ID"],
  Woodpecker: ["CI_SYSTEM_NAME"],
  Semaphore: ["SEMAPHORE_JOB_ID"],
  AppVeyor: ["APPVEYOR"],
  Bitrise: ["BITRISE_IO"],
  "Cirrus CI": ["CIRRUS_CI"],
  Netlify: ["NETLIFY"],
};

/** The first that applies decides. So a job is never taken for its runner, nor a workload for its host. */
const RULES: Rule[] = [
  // What was set for us. What a job has set comes before what the webhook has set for its pod.
  source("env", SOURCES.env.signs, isSetByWebhook),
  source("file", ["TOKENFERRY_TOKEN_FILE"]),
  source("env"),

  // The job. One that lacks its token is told so by its source.
  source("github"),
  source("gitlab"),
  source("circleci"),
  source("terraform"),
  // With one of our own SPIFFE settings, the socket is meant, even on the CI systems below.
  source("spiffe", SPIFFE_SETTINGS, (env) => isSet(env, SOURCES.spiffe.signs)),
  source("buildkite"),
  source("bitbucket"),
  source("azure-pipelines"),
  ...Object.entries(OTHER_CI).map(([name, signs]) => noSource(`a ${name} job`, signs)),
  // An app that calls Jenkins may have its URL too.
  noSource("a Jenkins job", ["JENKINS_URL", "HUDSON_URL"], (env) =>
    isSet(env, ["BUILD_ID", "BUILD_NUMBER", "JOB_NAME"]),
  ),
  source("vercel"),
  // A CodeBuild project has a role of its own, which its AWS variables lead to.
  noSource("a CI job", ["CI", "CONTINUOUS_INTEGRATION"], (env) => !isSet(env, ["CODEBUILD_BUILD_ARN"])),

  // The pod or the hosted app.
  source("file", ["AZURE_FEDERATED_TOKEN_FILE"]),
  source("spiffe"),
  noSource("a person's Azure Cloud Shell", ["ACC_CLOUD"]),
  noSource("a person's Google Cloud Shell", ["CLOUD_SHELL"]),
  noSource(
    "a person's AWS CloudShell",
    ["AWS_EXECUTION_ENV"],
    (env) => env.AWS_EXECUTION_ENV === "CloudShell",
  ),
  // It sets App Service's variables, and speaks another protocol.
  noSource("Service Fabric", ["IDENTITY_SERVER_THUMBPRINT"]),
  source("azure-app-service"),
  source("azure-imds"),
  source(
    "google",
    SOURCES.google.signs.filter((name) => name !== "K_SERVICE"),
  ),
  // Any Knative sets this one, and only Cloud Run's is outside a Kubernetes cluster.
  source("google", ["K_SERVICE"], (env) => !isSet(env, ["KUBERNETES_SERVICE_HOST"])),
  // It runs on Netlify's Lambda, with Netlify's keys.
  noSource("a Netlify function", ["SITE_ID"], (env) =>
    ["SITE_NAME", "URL", "AWS_ACCESS_KEY_ID"].every((name) => isSet(env, [name])),
  ),
  // Late, as workloads on other platforms carry AWS keys too.
  source("aws"),
  noSource("Azure Machine Learning or Cloud Shell", ["MSI_ENDPOINT"]),

  // The machine. Arc's variables are set for all of it, and enrolling it must not change its cloud's identity.
  firmware("aws", "sys_vendor", /^Amazon EC2/),
  firmware("aws", "bios_version", /\.amazon\b/),
  firmware("google", "product_name", /^Google Compute Engine/),
  source("azure-arc", SOURCES["azure-arc"].signs, (env) => isSet(env, ["IDENTITY_ENDPOINT"])),
  firmware("azure-imds", "chassis_asset_tag", /^7783-7084-3265-9085-8269-3286-77/),
];

/** Looks at variables and local files, and never at the network. */
export function detectSource(env: Environment): SourceName {
  for (const rule of RULES) {
    const name = rule(env);
    if (name) return name;
  }
  const tried = SOURCE_NAMES.filter((name) => SOURCES[name].signs.length > 0).map(
    (name) => `  ${name.padEnd(18)} ${SOURCES[name].signs.join(", ")}`,
  );
  throw noCredential(
    [
      "No credential was found. These variables show no platform:",
      ...tried,
      `${firmwareDirectory(env)} does not show an EC2, Compute Engine or Azure machine.`,
      "Pass --token-file, or name a source with --source. For an AWS profile, that is --source aws.",
    ].join("\n"),
  );
}

function source(name: SourceName, signs = SOURCES[name].signs, holds: Condition = () => true): Rule {
  return (env) => (isSet(env, signs) && holds(env) ? name : undefined);
}

function noSource(place: string, signs: string[], holds: Condition = () => true): Rule {
  return (env) => {
    const sign = signs.find((name) => !saysNo(variable(env, name)));
    if (!sign || !holds(env)) return undefined;
    throw noCredential(
      `${sign} is set, so this looks like ${place}, for which there is no source. Any other credential here may be someone else's. Pass --token-file, or choose one on purpose with --source (TOKENFERRY_SOURCE).`,
    );
  };
}

/** A virtual machine has no variable that names its cloud, but its firmware does. */
function firmware(name: SourceName, file: string, content: RegExp): Rule {
  return (env) => (content.test(readOrEmpty(join(firmwareDirectory(env), file))) ? name : undefined);
}

function isSet(env: Environment, names: readonly string[]): boolean {
  return firstSet(env, names) !== undefined;
}

function saysNo(value: string | undefined): boolean {
  return /^(false|0)?$/i.test(value ?? "");
}

function firmwareDirectory(env: Environment): string {
  return variable(env, "TOKENFERRY_DMI_DIR") ?? "/sys/class/dmi/id";
}

function readOrEmpty(path: string): string {
  try {
    return readFileSync(path, "utf8");
  } catch {
    return "";
  }
}
