import { readdirSync, readFileSync } from "node:fs";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { type StandIns, startStandIns } from "../../cli/demo/stand-ins/all.ts";
import { createCa } from "../support/certificates.ts";
import { forThisTest } from "../support/lifetime.ts";
import { startTestService } from "../support/service.ts";

const DOCS = new URL("../../docs/", import.meta.url);
const read = (path: string) => readFileSync(new URL(path, DOCS), "utf8");

const FIRST_LOGINS = {
  k8s_sa: ["kubernetes"],
  aws_iam: ["aws"],
  gcp_iam: ["google-cloud"],
  azure_msi: ["azure"],
  oidc_generic: ["any-oidc-issuer", "github-actions", "gitlab"],
  spiffe: ["spiffe"],
};

const PAGES = readdirSync(new URL("reference/types/", DOCS)).map((file) => {
  const recipes = FIRST_LOGINS[file.replace(".md", "")].map((name) => `log-in/from-${name}.md`);
  const text = [`reference/types/${file}`, ...recipes].map(read).join("\n");
  return { file, text, type: /^# .*\(`(\w+)`\)/.exec(text)?.[1] };
});

/** The only warnings that a recipe may earn, by the method's name. Its page explains them. */
const WARNINGS = { "ledger-spiffe": [expect.stringContaining("goes stale")] };

const ADMIN_COMMAND =
  /^curl (?:-X (\w+) )?"\$TOKENFERRY_URL\/workload-identity(\S+)" \\\n +-H "Authorization: Bearer \$TOKENFERRY_ADMIN_TOKEN"[\s\\]+-d (?:'([^']+)'|@- <<EOF\n(.+?)\nEOF)$/gms;

let standIns: StandIns;
/** What the pages' provider commands would have put in the shell. */
let providerVariables: Record<string, string>;

beforeAll(async () => {
  standIns = await startStandIns();
  providerVariables = {
    CLUSTER_ISSUER: "https://kubernetes.default.svc.cluster.local",
    API_SERVER: "https://10.0.0.1:6443",
    CLUSTER_CA: btoa((await createCa("kubernetes", 3650)).pem),
    CLUSTER_KEYS: JSON.stringify(standIns.kubernetes.keys.jwks()),
    REVIEWER_TOKEN: standIns.kubernetes.reviewerToken,
    ACCOUNT_ISSUER: `https://${crypto.randomUUID()}.tokens.sts.global.api.aws`,
    TENANT_ID: standIns.azure.tenantId,
    APP_ID: crypto.randomUUID(),
    OBJECT_ID: crypto.randomUUID(),
    VAULT_ISSUER: "https://vault.example.com:8200/v1/identity/oidc",
    ENTITY_ID: crypto.randomUUID(),
    BUNDLE: JSON.stringify(standIns.spiffe.bundle(), null, 4),
  };
});
afterAll(() => standIns.stop());

/** Expands an unquoted here-document as a shell does. */
function expand(text: string, variables: Record<string, string>) {
  return text.replace(/\\([\\$`])|\$(\w+)/g, (_match, escaped, name) => {
    const value = escaped ?? variables[name];
    if (value === undefined) throw new Error(`This test has no value for $${name}.`);
    return value;
  });
}

function adminCommands(text: string, variables: Record<string, string>) {
  return [...text.matchAll(ADMIN_COMMAND)].map(([, verb = "POST", path, quoted, hereDocument]) => ({
    verb,
    path,
    body: JSON.parse(quoted ?? expand(hereDocument, variables)),
  }));
}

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
  test("its admin commands succeed on a new server, and its logins name the methods they made", async () => {
    const { client, issuer } = await forThisTest(startTestService());
    const commands = adminCommands(text, { ...providerVariables, TOKENFERRY_URL: issuer });
    // A command in a form that the pattern misses would otherwise go untested.
    expect(commands).toHaveLength(text.split("$TOKENFERRY_ADMIN_TOKEN").length - 1);

    const methods = [];
    for (const { verb, path, body } of commands) {
      const reply = await client.admin(verb, path, body);
      expect(reply.status, reply.text).toBe(verb === "POST" ? 201 : 200);
      if (!path.startsWith("/methods")) continue;
      expect(reply.body.warnings).toEqual(WARNINGS[body.name] ?? []);
      methods.push(reply.body);
    }
    expect(methods[0].type).toBe(type);

    const loginIds = [...text.matchAll(/method_id\\?": (\d+)/g)].map(([, id]) => Number(id));
    expect(loginIds).toContain(methods[0].id);
    expect(methods.map(({ id }) => id)).toEqual(expect.arrayContaining(loginIds));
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
