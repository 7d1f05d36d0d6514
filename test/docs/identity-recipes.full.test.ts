import { join } from "node:path";
import { expect, test, vi } from "vitest";
import { parse } from "yaml";
import { spawnFenced } from "../support/client-world.ts";
import { azurePipelines, ENTRA_AUDIENCE } from "../support/job-platforms.ts";
import {
  azureAppService,
  azureImds,
  githubTokenService,
  googleMetadata,
  stsWebIdentity,
} from "../support/platforms.ts";
import { freePort } from "../support/ports.ts";
import { TOOLS } from "../system/consumers/manual.ts";
import { expectToken, follow } from "./first-logins.ts";

// The first-login pages' blocks that need curl, jq, the AWS CLI or Vault. Those for kubectl are in
// test/system/cluster/logins.full.test.ts.

const PATH = join(TOOLS, "bin");

const LOGINS = {
  aws: (reader) => ({
    async "--aws-sigv4"(block) {
      // By now the reader has applied the JWT method too, and this block is for the first.
      const method = JSON.parse(await reader.admin("tokenferry methods get ledger-aws --json"));
      expectToken(
        await reader.workload(block, { ...reader.env, TOKENFERRY_CLIENT_ID: method.client_id }),
        method,
      );
    },
    async "get-web-identity-token"(block) {
      const { env } = await stsWebIdentity(reader, reader.principal);
      await reader.logsIn(block, { ...env, PATH, TOKENFERRY_AUDIENCE: reader.method.audience });
    },
  }),

  google: (reader) => ({
    gcp_jwt: async (block) =>
      reader.logsIn(block.replace("http://metadata.google.internal", (await googleMetadata(reader)).url)),
  }),

  async azure(reader) {
    const [imds, appService] = [await azureImds(reader), await azureAppService(reader)];
    const env = { ...appService.env, MANAGED_IDENTITY_ID: imds.env.AZURE_CLIENT_ID };
    const fetches = [];
    return {
      "Metadata: true": (block) => fetches.push(block.replace("http://169.254.169.254", imds.url)),
      "X-IDENTITY-HEADER": (block) => fetches.push(block),
      async azure_jwt(block) {
        expect(fetches).toHaveLength(2);
        for (const fetch of fetches) await reader.logsIn(`${fetch}\n${block}`, env);
      },
    };
  },

  spiffe: (reader) => ({
    async "spire-agent api fetch"(block) {
      const svids = [{ svid: await reader.svid(reader.service.issuer) }];
      reader.program("spire-agent", `echo '${JSON.stringify([{ svids }, { bundles: {} }])}'`);
      await reader.logsIn(block);
    },
  }),

  github: (reader) => ({
    async "add-mask"(block) {
      const [{ run }] = parse(block).jobs.deploy.steps;
      const env = { ...(await githubTokenService(reader)).env, TOKENFERRY_AUDIENCE: reader.method.audience };
      expectToken((await reader.workload(run, env)).replace("::add-mask::", ""), reader.method);
    },
  }),

  gitlab: (reader) => ({
    async oidc_token(block) {
      const { id_tokens, script } = parse(block).deploy;
      const env = { [Object.keys(id_tokens)[0]]: await reader.issue(reader.method.audience) };
      await reader.logsIn(`${script[0]}echo "$LEDGER_TOKEN"`, env);
    },
  }),

  "other CI": (reader) => ({
    async SYSTEM_OIDCREQUESTURI(block) {
      expect(await reader.workload(block, (await azurePipelines(reader)).env)).toContain(ENTRA_AUDIENCE);
    },
    oidc_token: async (block) =>
      reader.logsIn(block, { CREDENTIAL: await reader.issue(reader.method.audience) }),
  }),

  async vault(reader) {
    const [address, VAULT_TOKEN] = [`127.0.0.1:${await freePort()}`, crypto.randomUUID()];
    const flags = [
      "-dev-no-store-token",
      `-dev-root-token-id=${VAULT_TOKEN}`,
      `-dev-listen-address=${address}`,
    ];
    spawnFenced(["server", "-dev", ...flags], {}, { command: [join(PATH, "vault")] });
    reader.set({ VAULT_ADDR: `http://${address}` });
    const asRoot = (script: string) => reader.admin(script, { PATH, VAULT_TOKEN });
    await vi.waitFor(() => asRoot("vault auth enable userpass"), { timeout: 60_000, interval: 300 });
    const { auth } = JSON.parse(
      await asRoot(`vault write auth/userpass/users/etl password=example-only token_policies=tokenferry >&2
        vault write -format=json auth/userpass/login/etl password=example-only`),
    );
    const logsIn = (block: string) => reader.logsIn(block, { PATH, VAULT_TOKEN: auth.client_token });
    return {
      "VAULT_ISSUER=": async (block) =>
        reader.set({
          VAULT_ISSUER: await asRoot(`${block}\necho "$VAULT_ISSUER"`),
          ENTITY_ID: auth.entity_id,
        }),
      "vault policy write": asRoot,
      "export TOKENFERRY_URL": logsIn,
      oidc_token: logsIn,
    };
  },
};

test.each(Object.keys(LOGINS))("the guide for %s logs in without the command", (guide) =>
  follow(guide, LOGINS[guide]),
);
