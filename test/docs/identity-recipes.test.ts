import { readdirSync, readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { parse } from "yaml";
import { runStep } from "../support/action-runner.ts";
import { fileWith } from "../support/client-world.ts";
import { buildkite } from "../support/job-platforms.ts";
import { forThisTest } from "../support/lifetime.ts";
import {
  azureAppService,
  azureImds,
  githubTokenService,
  googleMetadata,
  stsWebIdentity,
} from "../support/platforms.ts";
import { startTestService } from "../support/service.ts";
import { workloadApi } from "../support/workload-api.ts";
import { blocksOf, expectToken, follow, GUIDES } from "./first-logins.ts";

// The blocks that need curl, jq or a platform's own program are in identity-recipes.full.test.ts.

const DOCS = new URL("../../docs/", import.meta.url);
const read = (path: string) => readFileSync(new URL(path, DOCS), "utf8");

const PAGES = readdirSync(new URL("reference/types/", DOCS)).map((file) => {
  const text = read(`reference/types/${file}`);
  return { file, text, type: /^# .*\(`(\w+)`\)/.exec(text)?.[1] };
});

/** The pod of from-kubernetes.md, with the file that a kubelet would project. */
async function podLogsIn({ service, podFile, logsIn }) {
  await logsIn("tokenferry token", { TOKENFERRY_TOKEN_FILE: await podFile(service.issuer) });
}

/** For each guide, the blocks that log in with the command or the Action. */
const LOGINS = {
  kubernetes: (reader) => ({ "exec ledger-api -- tokenferry token": () => podLogsIn(reader) }),
  "kubernetes by keys": (reader) => ({ "has the id 1": () => podLogsIn(reader) }),

  aws: (reader) => ({
    "export TOKENFERRY_URL": (block) => reader.logsIn(block, reader.env),
    "AWS_PROFILE=etl": (block) => {
      const keys = Object.entries(reader.env).map(([name, value]) => `${name.toLowerCase()} = ${value}`);
      const AWS_SHARED_CREDENTIALS_FILE = fileWith(["[etl]", "region = eu-west-1", ...keys].join("\n"));
      return reader.logsIn(block, { AWS_SHARED_CREDENTIALS_FILE });
    },
    "--source aws-web-identity": async (block) =>
      reader.logsIn(block, (await stsWebIdentity(reader, reader.principal)).env),
  }),

  google: (reader) => ({
    "export TOKENFERRY_URL": async (block) => reader.logsIn(block, (await googleMetadata(reader)).env),
  }),

  azure: (reader) => ({
    async "export TOKENFERRY_URL"(block) {
      for (const play of [azureImds, azureAppService]) {
        const { AZURE_CLIENT_ID, ...env } = (await play(reader)).env;
        await reader.logsIn(block, { ...env, MANAGED_IDENTITY_ID: AZURE_CLIENT_ID });
      }
    },
  }),

  spiffe: (reader) => ({
    "export TOKENFERRY_URL": async (block) =>
      reader.logsIn(block.replace("/run/spire/agent.sock", (await workloadApi(reader)).path)),
    "--token-file": async (block) =>
      reader.logsIn(block.replace(/\/run\/\S+/, fileWith(await reader.svid(reader.service.issuer)))),
  }),

  github: (reader) => ({
    async "id: login"(block) {
      const variables = {
        TOKENFERRY_URL: reader.service.issuer,
        TOKENFERRY_CLIENT_ID: reader.method.client_id,
      };
      const job = parse(block.replace(/\$\{\{ vars\.(\w+) \}\}/g, (_match, name) => variables[name])).jobs
        .deploy;
      expect(job.permissions).toEqual({ "id-token": "write" });
      async function run(claims) {
        const oidc = { token: ({ audience }) => reader.issue(audience, claims) };
        return runStep(job.steps[0].with, (await githubTokenService({ oidc })).env);
      }

      const subjects = [...read("log-in/from-github-actions.md").matchAll(/`(repo:acme\S+)` \|/g)];
      expect(subjects).toHaveLength(2);
      for (const [, sub] of subjects) expectToken((await run({ sub })).outputs.token, reader.method);
      expect((await run({ repository_id: "23" })).code).toBe(1);
    },
  }),

  gitlab: (reader) => ({
    async "tokenferry exec"(block) {
      const { id_tokens, script } = parse(block).deploy;
      const [[name, { aud }]] = Object.entries(id_tokens);
      expect(aud).toBe("$TOKENFERRY_AUDIENCE");
      await reader.logsIn(script[0], {
        GITLAB_CI: "true",
        [name]: await reader.issue(reader.method.audience),
      });
    },
  }),

  async "other CI"(reader) {
    const { env } = await buildkite(reader);
    return {
      async "request-token | tokenferry inspect"(block) {
        const { expected_audience: _, ...config } = JSON.parse(await reader.admin(`${block} --json`, env))
          .method.config;
        const applied = blocksOf("other CI").find(({ text }) => text.includes("tokenferry apply")).text;
        expect(parse(/<<'YAML'\n(.*)YAML/s.exec(applied)[1]).methods[0].config).toEqual(config);
      },
      BUILDKITE_OIDC_TOKEN_CLAIMS(block) {
        const [step] = parse(block).steps;
        return reader.logsIn(step.command, { ...env, ...step.env });
      },
    };
  },

  // The full test runs this block, and the logins, with the real Vault.
  vault: () => ({ "vault policy write": () => undefined }),
};

test.each(Object.keys(GUIDES))("the guide for %s leads from a new service to a token", async (guide) => {
  const reader = await follow(guide, LOGINS[guide]);

  // The page ends by switching the method to a bundle endpoint.
  if (guide === "spiffe") await reader.logsIn("tokenferry token", (await workloadApi(reader)).env);

  // The command that the prose gives for finding a method's audience.
  const prose = GUIDES[guide].pages.map((page) => read(`log-in/${page}.md`)).join("\n");
  for (const [, command] of prose.matchAll(/`(tokenferry methods get \S+)`/g))
    expect((await reader.admin(command)).split(/\s+/).join(" ")).toContain(
      ` audience ${reader.method.audience} `,
    );
});

test("every first-login page is in a guide", () => {
  const followed = Object.values(GUIDES).flatMap(({ pages }) => pages.map((page) => `${page}.md`));
  const pages = readdirSync(new URL("log-in/", DOCS)).filter((name) => name.startsWith("from-"));
  expect(followed).toEqual(expect.arrayContaining(pages));
});

/** The names in the first column of the table under a heading. */
function namesUnder(heading: string, text: string) {
  const section = text.split(`\n## ${heading}\n`)[1].split("\n## ")[0];
  return [...section.matchAll(/^\| `[^|]+/gm)].flatMap(([cell]) => cell.match(/(?<=`)\w+(?=`)/g));
}

async function configFieldsByType(client) {
  const { components } = (await client.send("/openapi.json")).body;
  const variants = Object.values(components.schemas)
    .flatMap((schema) => schema.oneOf ?? [])
    .filter(({ properties }) => properties?.config);
  return Object.fromEntries(
    variants.map(({ properties: { type, config } }) => [type.const, Object.keys(config.properties)]),
  );
}

describe.each(PAGES)("docs/reference/types/$file", ({ text, type }) => {
  test("it has a guide, and no command that would go untested", () => {
    expect(Object.values(GUIDES).map((guide) => guide.type)).toContain(type);
    expect(text).not.toContain("```sh");
  });

  test("its table, with the shared options, lists the type's config fields", async () => {
    const { client } = await forThisTest(startTestService());
    const options = type === "aws_iam" ? [] : namesUnder("Options", read("administer/rules.md"));
    const fields = (await configFieldsByType(client))[type];
    expect([...namesUnder("Config", text), ...options].sort()).toEqual(fields.sort());
  });
});

test("every identity type has a page", async () => {
  const { client } = await forThisTest(startTestService());
  expect(PAGES.map(({ type }) => type).sort()).toEqual(Object.keys(await configFieldsByType(client)).sort());
});

test("the claim rules in docs/administer/rules.md can be saved", async () => {
  const { client } = await forThisTest(startTestService());
  const custom_claim_rules = JSON.parse(/```json\n(.+?)```/s.exec(read("administer/rules.md"))[1]);
  const config = { expected_issuer: "https://idp.example.com", custom_claim_rules };
  const reply = await client.saveMethod("oidc_generic", config);
  expect(reply.status, reply.text).toBe(201);
});
