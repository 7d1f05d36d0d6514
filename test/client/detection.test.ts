import { readFileSync } from "node:fs";
import { UnsecuredJWT } from "jose";
import { describe, expect, it } from "vitest";
import { LOGIN_HELP } from "../../cli/workload/login-flags.ts";
import { readSettings } from "../../client/settings.ts";
import { detectSource } from "../../client/sources/detect.ts";
import { SOURCES } from "../../client/sources/registry.ts";
import { AZURE_VM, EC2, fence, fileWith, firmware } from "../support/client-world.ts";

// Nothing here makes a call.

const ARC = { IDENTITY_ENDPOINT: "e", IMDS_ENDPOINT: "e" };
const AWS_KEYS = { AWS_ACCESS_KEY_ID: "k" };
const KNATIVE = { K_SERVICE: "api", KUBERNETES_SERVICE_HOST: "k" };

describe("a machine", () => {
  it.each([
    [EC2, "aws"],
    [["bios_version", "4.11.amazon"], "aws"],
    [["product_name", "Google Compute Engine"], "google"],
    [AZURE_VM, "azure-imds"],
  ])("is known by %j", (names, source) => {
    expect(detectSource(firmware(names))).toBe(source);
  });

  it.each(["Google", "Microsoft Corporation"])("is no cloud's for being a laptop made by %s", (vendor) => {
    expect(() => detectSource(firmware(["sys_vendor", vendor]))).toThrow("No credential was found");
  });

  it.each([
    [{ TOKENFERRY_TOKEN_FILE: "f", GITHUB_ACTIONS: "true" }, "file"],
    [{ TOKENFERRY_TOKEN_FILE: " ", GITHUB_ACTIONS: "true", ...AWS_KEYS }, "github"],
    [{ AZURE_FEDERATED_TOKEN_FILE: "f", SPIFFE_ENDPOINT_SOCKET: "s" }, "file"],
    [{ K_SERVICE: "api", ...AWS_KEYS }, "google"],
    [{ IDENTITY_HEADER: "h" }, "azure-app-service"],
    [{ AWS_WEB_IDENTITY_TOKEN_FILE: "f" }, "aws"],
    [ARC, "azure-arc"],
  ])("comes after the variables %j", (env, source) => {
    expect(detectSource({ ...firmware(AZURE_VM), ...env })).toBe(source);
  });

  it("keeps its cloud's identity once it is enrolled in Arc", () => {
    expect(detectSource({ ...firmware(EC2), ...ARC })).toBe("aws");
  });
});

describe("a job, on a runner with every kind of identity", () => {
  const runner = () => ({
    ...firmware(EC2),
    ...AWS_KEYS,
    ...ARC,
    AZURE_FEDERATED_TOKEN_FILE: "f",
    SPIFFE_ENDPOINT_SOCKET: "s",
    IDENTITY_HEADER: "h",
    CLOUD_RUN_JOB: "runner",
    CODEBUILD_BUILD_ARN: "arn",
  });

  it.each([
    ["GITHUB_ACTIONS", "github"],
    ["GITLAB_CI", "gitlab"],
    ["CIRCLECI", "circleci"],
    ["TFC_RUN_ID", "terraform"],
    ["BUILDKITE", "buildkite"],
    ["BITBUCKET_BUILD_NUMBER", "bitbucket"],
    ["TF_BUILD", "azure-pipelines"],
    ["VERCEL", "vercel"],
  ])("with %s is %s", (sign, source) => {
    expect(detectSource({ ...runner(), CI: "true", [sign]: "true" })).toBe(source);
  });

  it.each([
    [{ JENKINS_URL: "u", BUILD_ID: "7" }, "Jenkins"],
    [{ CI: "false", CI_SYSTEM_NAME: "woodpecker" }, "Woodpecker"],
    [{ JENKINS_SERVER_COOKIE: "c", VERCEL_OIDC_TOKEN: "pulled for a build" }, "Jenkins"],
    [{ TEAMCITY_VERSION: "2026.1" }, "TeamCity"],
    [{ TRAVIS: "true" }, "Travis"],
    [{ DRONE: "true" }, "Drone"],
    [{ BUILDER_OUTPUT: "/builder/outputs" }, "Cloud Build"],
    [{ bamboo_planKey: "A-B" }, "Bamboo"],
    [{ NETLIFY: "true" }, "Netlify"],
    [{ CI: "woodpecker", CODEBUILD_BUILD_ARN: "" }, "CI is set"],
    [{ CI: "true", CODEBUILD_BUILD_ARN: "" }, "CI is set"],
  ])("with %j is an error, until a setting says what to use", (job, place) => {
    const env = { ...runner(), ...job };
    expect(() => detectSource(env)).toThrow(new RegExp(`${place}.*--source`));

    const sourceWith = (settings) =>
      readSettings({ url: "https://id.example.com", methodId: 1, env: { ...env, ...settings } }).source;
    expect(sourceWith({ TOKENFERRY_SOURCE: "aws" })).toBe("aws");
    expect(sourceWith({ TOKENFERRY_SOURCE: "file" })).toBe("file");
    expect(sourceWith({ TOKENFERRY_TOKEN_FILE: "f" })).toBe("file");
    expect(sourceWith({ TOKENFERRY_ID_TOKEN: "t" })).toBe("env");
    expect(sourceWith({ TOKENFERRY_SPIRE_AGENT: "a", SPIFFE_ENDPOINT_SOCKET: "unix:///s" })).toBe("spiffe");
  });
});

it.each([
  [{ CI: "false", ...AWS_KEYS }, "aws"],
  [{ JENKINS_URL: "of an app that calls it", ...AWS_KEYS }, "aws"],
  [{ TOKENFERRY_TOKEN_FILE: "f", TOKENFERRY_ID_TOKEN: "t" }, "file"],
  [{ TOKENFERRY_TOKEN_FILE: "/var/run/secrets/tokenferry/token", TOKENFERRY_ID_TOKEN: "t" }, "env"],
  [{ CI: "true", CODEBUILD_BUILD_ARN: "arn", AWS_CONTAINER_CREDENTIALS_RELATIVE_URI: "/v2" }, "aws"],
  [{ ...KNATIVE, AWS_WEB_IDENTITY_TOKEN_FILE: "f" }, "aws"],
  [{ ...KNATIVE, GCE_METADATA_HOST: "h" }, "google"],
  [{ NOW_REGION: "iad1", ...AWS_KEYS }, "vercel"],
  [{ SITE_ID: "7", AWS_EXECUTION_ENV: "AWS_Lambda_nodejs24.x", ...AWS_KEYS }, "aws"],
  [{ IDENTITY_HEADER: "h", MSI_ENDPOINT: "e", MSI_SECRET: "h", ...ARC }, "azure-app-service"],
  [{ GITHUB_ACTIONS: "true", SPIFFE_ENDPOINT_SOCKET: "s", TOKENFERRY_SPIFFE_ID: "i" }, "github"],
  [{ BUILDKITE: "true", TOKENFERRY_SPIFFE_ID: "i" }, "buildkite"],
])("%j is %s", (env, source) => {
  expect(detectSource({ ...fence(), ...env })).toBe(source);
});

it.each([
  [{ IDENTITY_ENDPOINT: "e", IDENTITY_HEADER: "h", IDENTITY_SERVER_THUMBPRINT: "t" }, "Service Fabric"],
  [{ IDENTITY_ENDPOINT: "e", IDENTITY_HEADER: "h", ACC_CLOUD: "PROD" }, "Azure Cloud Shell"],
  [{ MSI_ENDPOINT: "e", MSI_SECRET: "s" }, "Azure Machine Learning"],
  [{ CLOUD_SHELL: "true" }, "Google Cloud Shell"],
  [{ AWS_EXECUTION_ENV: "CloudShell", AWS_CONTAINER_CREDENTIALS_FULL_URI: "u" }, "AWS CloudShell"],
  [{ SITE_ID: "i", SITE_NAME: "n", URL: "u", ...AWS_KEYS }, "Netlify"],
])("%j is taken neither for the platform that it resembles nor for its host", (env, place) => {
  expect(() => detectSource({ ...firmware(AZURE_VM), ...env })).toThrow(new RegExp(`${place}.*--source`));
});

it("in a labelled pod, holds another token only to an audience that the caller gives", async () => {
  const token = new UnsecuredJWT({ aud: "other" }).encode().replace(/\.$/, ".c2ln");
  const env = {
    TOKENFERRY_TOKEN_FILE: "/var/run/secrets/tokenferry/token",
    TOKENFERRY_AUDIENCE: "the pod's",
  };
  const options = { url: "https://id.example.com", methodId: 1, env, tokenFile: fileWith(token) };
  expect(await readSettings(options).readCredential()).toBe(token);
  await expect(readSettings({ ...options, audience: "ours" }).readCredential()).rejects.toThrow("not sent");
});

it.each([KNATIVE, { IDENTITY_ENDPOINT: "e" }, { IMDS_ENDPOINT: "e" }])("%j shows no platform", (env) => {
  expect(() => detectSource({ ...fence(), ...env })).toThrow("No credential was found");
});

it.each(Object.entries(SOURCES))("--help names %s, and the manual its variables", (name, { signs }) => {
  expect(LOGIN_HELP).toContain(name);
  const lines = readFileSync("docs/reference/sources.md", "utf8").split("\n");
  const row = lines.find((line) => line.startsWith(`| \`${name}\` |`));
  expect(row).toBeDefined();
  expect(signs.filter((sign) => !row.includes(`\`${sign}\``))).toEqual([]);
});
