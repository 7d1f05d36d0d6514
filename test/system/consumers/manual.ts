import { existsSync, readFileSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { expect } from "vitest";
import { createCa } from "../../support/certificates.ts";
import { installCommand, runCli, scratchDir, spawnCli } from "../../support/cli.ts";
import { fence, fileWith } from "../../support/client-world.ts";
import { playGitHub } from "../../support/github.ts";
import { forThisTest } from "../../support/lifetime.ts";
import { githubTokenService } from "../../support/platforms.ts";
import { startTestService } from "../../support/service.ts";
import { startFence } from "./fence.ts";

export const TOOLS = process.env.TOKENFERRY_TEST_TOOLS ?? join(homedir(), ".cache/tokenferry-test-tools");

const QUIET = {
  CHECKPOINT_DISABLE: "1",
  AZURE_CORE_COLLECT_TELEMETRY: "0",
  CLOUDSDK_CORE_DISABLE_USAGE_REPORTING: "true",
  CLOUDSDK_COMPONENT_MANAGER_DISABLE_UPDATE_CHECK: "true",
  CLOUDSDK_CORE_CHECK_GCE_METADATA: "false",
  NO_GCE_CHECK: "true",
};

export async function succeeds(running) {
  const { code, stdout, stderr } = await running;
  expect(code, stdout + stderr).toBe(0);
  return stdout.trim();
}

export async function fails(running) {
  const { code, stdout, stderr } = await running;
  expect(code, stdout).not.toBe(0);
  return stderr;
}

/**
 * A reader of one page in docs/, or of several in a row, at a new service. `steps` are their sh blocks.
 * `where` is "public" for the issuer https://id.example.com, which a stand-in resolves, or "tls" or "http" for
 * one on loopback, which a real program can reach.
 */
export async function openManual(
  pages: string | string[],
  where: "public" | "tls" | "http",
  serverOptions = {},
) {
  expect(existsSync(join(TOOLS, "bin")), `${TOOLS} is missing: see docs/contribute/testing.md`).toBe(true);
  const text = [pages]
    .flat()
    .map((page) => readFileSync(`docs/${page}.md`, "utf8"))
    .join("\n");
  const steps = [...text.matchAll(/^```sh\n(.*?)^```/gms)].map(([, block]) => block);

  const [ca, github] = await Promise.all([createCa("test"), playGitHub()]);
  const tls = await ca.issueServerCertificate();
  const place = { public: { issuer: "https://id.example.com" }, tls: { tls }, http: {} }[where];
  const service = await forThisTest(startTestService({ hosts: github.hosts, ...place, ...serverOptions }));

  const cwd = scratchDir();
  installCommand(cwd);
  const caFile = fileWith(ca.pem, "ca.pem");
  const caVariables = [
    "NODE_EXTRA_CA_CERTS",
    "SSL_CERT_FILE",
    "REQUESTS_CA_BUNDLE",
    "CLOUDSDK_CORE_CUSTOM_CA_CERTS_FILE",
  ];
  const env = {
    ...fence(),
    ...QUIET,
    ...(await startFence(ca)),
    ...Object.fromEntries(caVariables.map((name) => [name, caFile])),
    PATH: [cwd, join(TOOLS, "bin"), process.env.PATH].join(":"),
    TOKENFERRY_URL: service.url,
  };
  const shell =
    (own) =>
    (script: string, more = {}) =>
      runCli(["-ec", script], { command: ["sh"], cwd, env: { ...env, ...own, ...more } });
  const admin = shell({ TOKENFERRY_ADMIN_TOKEN: service.adminToken });

  /** A shell in a GitHub job of this repository, which logs in by the named method. */
  async function job(method: string, claims = {}) {
    const { client_id, audience } = JSON.parse(
      await succeeds(admin(`tokenferry methods get ${method} --json`)),
    );
    const token = (asked) =>
      github.token(asked.audience, { ref: "refs/heads/main", ...asked.claims, ...claims });
    const platform = await githubTokenService({ oidc: { token } });
    // The audience is named only because the service is not at its public URL.
    return shell({ ...platform.env, TOKENFERRY_CLIENT_ID: client_id, TOKENFERRY_AUDIENCE: audience });
  }

  return {
    text,
    steps,
    service,
    cwd,
    tls,
    ca,
    github,
    admin,
    job,
    /** From now on every shell has these variables. */
    set: (variables) => Object.assign(env, variables),
    play: async (hosts) => Object.assign(env, await startFence(ca, hosts)),
    /** Starts a server, which ends with the test. */
    start: (program: string, args: string[]) => spawnCli(args, { command: [program], cwd, env }),
    logins: () => service.logs().filter(({ event }) => event === "login").length,
  };
}
