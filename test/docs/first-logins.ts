import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { decodeJwt } from "jose";
import { expect } from "vitest";
import { startAzure } from "../../cli/demo/stand-ins/azure.ts";
import { startGoogle } from "../../cli/demo/stand-ins/google.ts";
import { startKubernetes } from "../../cli/demo/stand-ins/kubernetes.ts";
import { startSpiffe } from "../../cli/demo/stand-ins/spiffe.ts";
import { startSts } from "../../cli/demo/stand-ins/sts.ts";
import { createCa } from "../support/certificates.ts";
import { installCommand, scratchDir } from "../support/cli.ts";
import { fileWith, runFenced } from "../support/client-world.ts";
import { GITHUB } from "../support/github.ts";
import { forThisTest } from "../support/lifetime.ts";
import { awsKeys } from "../support/platforms.ts";
import { playIssuer } from "../support/played-issuer.ts";
import { startTestService } from "../support/service.ts";
import { ACCOUNT, LEDGER_API, OBJECT_ID } from "../support/workloads.ts";
import { startFence } from "../system/consumers/fence.ts";
import { succeeds } from "../system/consumers/manual.ts";
import { parsePage } from "./pages.ts";

// A reader of the first-login pages in docs/log-in/, for identity-recipes.test.ts and its full twin.

const EXAMPLE_URL = "https://id.example.com";
const UUID = /[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}/g;
/** `-n tokenferry` is a namespace, and after `/` or `=` the word is a name in Vault. */
const ADMIN_COMMAND = /(?<!-n |[/=])\btokenferry +(?!token\b|exec\b|inspect\b)[a-z]|ADMIN_TOKEN/;

/** The only warnings that a page's method may earn. The page explains them. */
const warningsFor = ({ config }) => (config.trust_bundle ? [expect.stringContaining("goes stale")] : []);

async function playCluster(ca) {
  const issuer = "https://kubernetes.default.svc.cluster.local";
  const cluster = await forThisTest(startKubernetes({ issuer, tls: await ca.issueServerCertificate() }));
  return {
    variables: {
      CLUSTER_ISSUER: issuer,
      API_SERVER: cluster.url,
      CLUSTER_CA: btoa(ca.pem),
      CLUSTER_KEYS: JSON.stringify(cluster.keys.jwks()),
      REVIEWER_TOKEN: cluster.reviewerToken,
    },
    podFile: async (audience: string) =>
      fileWith(await cluster.token({ ...LEDGER_API, pod: "ledger-api", audiences: [audience] })),
  };
}

/**
 * Each guide's pages, the type of its first method, and its platform. A platform has the `hosts` that the service
 * fetches from, and the `variables` that the page's own commands for that platform would have set.
 */
export const GUIDES = {
  kubernetes: { pages: ["from-kubernetes"], type: "k8s_sa", play: playCluster },
  "kubernetes by keys": { pages: ["kubernetes-without-tokenreview"], type: "k8s_sa", play: playCluster },
  aws: {
    pages: ["from-aws", "aws-without-the-command"],
    type: "aws_iam",
    async play() {
      const sts = await forThisTest(startSts({ region: "eu-west-1" }));
      const principal = sts.assumeRole({ account: ACCOUNT, role: "ledger-etl" });
      const ACCOUNT_ISSUER = `https://${crypto.randomUUID()}.tokens.sts.global.api.aws`;
      const account = await playIssuer(ACCOUNT_ISSUER, { sub: `arn:aws:iam::${ACCOUNT}:role/ledger-etl` });
      return {
        hosts: { "https://sts.eu-west-1.amazonaws.com": sts.handle, ...account.hosts },
        workloadHosts: { "sts.eu-west-1.amazonaws.com": sts.handle },
        variables: { ACCOUNT_ISSUER },
        oidc: account.oidc,
        principal,
        env: { ...awsKeys(principal), AWS_REGION: sts.region },
      };
    },
  },
  google: {
    pages: ["from-google-cloud"],
    type: "gcp_iam",
    async play() {
      const google = await forThisTest(startGoogle());
      const email = "ledger-job@acme-prod.iam.gserviceaccount.com";
      return {
        hosts: { "https://www.googleapis.com": google.handle },
        google: { token: (request) => google.token({ ...request, email }) },
      };
    },
  },
  azure: {
    pages: ["from-azure"],
    type: "azure_msi",
    async play() {
      const azure = await forThisTest(startAzure());
      const APP_ID = crypto.randomUUID();
      // The page's registration is for version 2, whose audience is the bare id.
      const token = ({ audience, objectId }) =>
        azure.token({ audience: audience === `api://${APP_ID}` ? APP_ID : "unknown", objectId, version: 2 });
      return {
        hosts: { "https://login.microsoftonline.com": azure.handle },
        variables: { TENANT_ID: azure.tenantId, APP_ID, IDENTITY_OBJECT_ID: OBJECT_ID },
        azure: { token },
      };
    },
  },
  spiffe: {
    pages: ["from-spiffe"],
    type: "spiffe",
    async play() {
      const spiffe = await forThisTest(startSpiffe());
      return {
        hosts: { "https://spire.example.com:8443": spiffe.handle },
        variables: { BUNDLE: JSON.stringify(spiffe.bundle()) },
        spiffe,
        svid: (audience: string) => spiffe.token({ audience, path: "/ns/ledger/sa/api" }),
      };
    },
  },
  github: {
    pages: ["from-github-actions"],
    type: "oidc_generic",
    play: () => playIssuer(GITHUB, { sub: "repo:acme/ledger:ref:refs/heads/main", repository_id: "22" }),
  },
  gitlab: {
    pages: ["from-gitlab"],
    type: "oidc_generic",
    play: () =>
      playIssuer("https://gitlab.com", {
        sub: "project_path:acme/ledger:ref_type:branch:ref:main",
        project_id: "20",
        ref_protected: "true",
      }),
  },
  "other CI": {
    pages: ["from-other-ci"],
    type: "oidc_generic",
    play: () =>
      playIssuer("https://agent.buildkite.com", {
        sub: "organization:acme:pipeline:ledger:ref:refs/heads/main:commit:9f31820:step:deploy",
        organization_slug: "acme",
        pipeline_slug: "ledger",
        build_branch: "main",
      }),
  },
  vault: {
    pages: ["from-any-oidc-issuer"],
    type: "oidc_generic",
    play: () => ({
      variables: {
        VAULT_ISSUER: "https://vault.example.com:8200/v1/identity/oidc",
        ENTITY_ID: crypto.randomUUID(),
      },
    }),
  },
};

/** The code blocks of a guide's pages, in order. */
export function blocksOf(guide: string) {
  return GUIDES[guide].pages.flatMap((page) => parsePage(`docs/log-in/${page}.md`).all("code"));
}

/** Checks that a login printed a token for the pages' connection, alone or in Tokenferry's reply. */
export function expectToken(printed: string, method) {
  const token = printed.startsWith("{") ? JSON.parse(printed).cv_jwt : printed;
  expect(token, printed).toBeDefined();
  expect(decodeJwt(token)).toMatchObject({
    aud: "https://ledger.example.com",
    scope: "read",
    client_id: method.client_id,
  });
}

/**
 * Reads a guide from top to bottom at a new service. Every block with an admin command runs through the real command.
 * `stepsOf` gives the test's own steps, each under a text that exactly one block has. A step runs when the reader
 * comes to its block, and takes the place of the usual run if that is an admin's block.
 */
export async function follow(guide: string, stepsOf) {
  const ca = await createCa("test", 3650);
  const platform = await GUIDES[guide].play(ca);
  const service = await forThisTest(startTestService({ hosts: platform.hosts }));

  const cwd = scratchDir();
  const program = (name: string, script: string) =>
    writeFileSync(join(cwd, name), `#!/bin/sh\n${script}\n`, { mode: 0o755 });
  installCommand(cwd);
  program("deploy.sh", 'echo "$TOKENFERRY_TOKEN"');
  const common = {
    ...(await startFence(ca, platform.workloadHosts)),
    ...platform.variables,
    CURL_CA_BUNDLE: fileWith(ca.pem, "ca.pem"),
    TOKENFERRY_URL: service.issuer,
  };
  function shell(script: string, { PATH = undefined, ...env } = {}) {
    expect(script, "a metadata address must be rewritten").not.toMatch(/169\.254\.|metadata\.google/);
    const path = [cwd, PATH, process.env.PATH].filter(Boolean).join(":");
    const options = { command: ["sh"], cwd };
    return succeeds(runFenced(["-euc", script], { ...common, ...env, PATH: path }, options));
  }

  const reader = {
    ...platform,
    service,
    program,
    /** The one that the page applied last. */
    method: undefined,
    admin: (script: string, env = {}) =>
      shell(script, { ...env, TOKENFERRY_ADMIN_TOKEN: service.adminToken }),
    /** Runs a workload's block with the page's example URL and client id replaced, as a reader would. */
    workload(script: string, env = {}) {
      const { client_id } = reader.method;
      const own = script
        .replace(`TOKENFERRY_URL=${EXAMPLE_URL}`, `TOKENFERRY_URL=${service.issuer}`)
        .replace(/(?<=TOKENFERRY_CLIENT_ID=)[0-9a-f-]{36}/, client_id);
      return shell(own, { TOKENFERRY_CLIENT_ID: client_id, ...env });
    },
    logsIn: async (script: string, env = {}) =>
      expectToken(await reader.workload(script, env), reader.method),
    /** From now on every shell has these variables. */
    set: (variables) => Object.assign(common, variables),
  };

  const applied = [];
  async function administer(script: string, next) {
    const printed = await reader.admin(script);
    if (!script.includes("tokenferry apply")) return;
    const [, name] = /^methods:\n {2}- name: (\S+)/m.exec(script);
    const { body } = await service.client.admin("GET", "/methods");
    const method = body.items.find((each) => each.name === name);
    expect(method.warnings).toEqual(warningsFor(method));
    expect(method.client_id).toBe((applied.find((each) => each.name === name) ?? method).client_id);
    if (next?.lang === "text") expect(printed.replace(UUID, "id")).toContain(next.text.replace(UUID, "id"));
    applied.push(method);
    reader.method = method;
  }

  const blocks = blocksOf(guide);
  const steps = Object.entries(await stepsOf(reader));
  for (const [text] of steps)
    expect(
      blocks.filter((block) => block.text.includes(text)),
      `blocks with ${text}`,
    ).toHaveLength(1);

  for (const [index, { text, lang }] of blocks.entries()) {
    const [, step] = steps.find(([marker]) => text.includes(marker)) ?? [];
    if (step) await step(text);
    else if (ADMIN_COMMAND.test(text)) {
      expect(lang, `An admin's block must be one that a shell runs:\n${text}`).toBe("sh");
      await administer(text, blocks[index + 1]);
    }
  }

  // An apply in a form that the pattern misses would otherwise go untested.
  const whole = blocks.map(({ text }) => text).join("\n");
  expect(applied).toHaveLength(whole.split("tokenferry apply").length - 1);
  expect(applied[0].type).toBe(GUIDES[guide].type);
  return reader;
}
