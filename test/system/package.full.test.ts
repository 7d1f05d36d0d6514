import { execFileSync } from "node:child_process";
import { cpSync, existsSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, join, resolve } from "node:path";
import { afterAll, beforeAll, describe, expect, it, vi } from "vitest";
import { codeIn } from "../docs/pages.ts";
import { runCli, scratchDir, spawnServe } from "../support/cli.ts";
import { fileWorkload, loginBy, printedClaims, runFenced, useWorld } from "../support/client-world.ts";
import { startDemo } from "../support/demo.ts";
import { awsKeys } from "../support/platforms.ts";
import { freePort } from "../support/ports.ts";
import { workloadApi } from "../support/workload-api.ts";
import { ACCOUNT, aws, methodFor, spiffe } from "../support/workloads.ts";
import { expectAllToTunnel } from "./behind-squid.ts";

// Without this checkout's own Node and npm's variables, as on a user's machine.
const userEnv = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(
      ([name]) => !/^npm_(package|lifecycle|config_local|command)/.test(name),
    ),
  ),
  PATH: process.env.PATH.split(delimiter)
    .filter((directory) => !directory.includes("node_modules"))
    .join(delimiter),
};
const root = mkdtempSync(join(tmpdir(), "tokenferry-package-"));
const repository = join(root, "repository");

function run(cwd: string, command: string, ...args: string[]) {
  return execFileSync(command, args, { cwd, env: userEnv, encoding: "utf8", stdio: "pipe" });
}

beforeAll(() => {
  const files = run(".", "git", "ls-files", "--cached", "--others", "--exclude-standard", "-z").split("\0");
  for (const file of files.filter((name) => name && existsSync(name))) cpSync(file, join(repository, file));
  run(repository, "git", "init", "--quiet");
  run(repository, "git", "add", ".");
  run(
    repository,
    "git",
    "-c",
    "user.name=test",
    "-c",
    "user.email=test@example.com",
    "commit",
    "--quiet",
    "-m",
    "Snapshot",
  );
});

afterAll(() => rmSync(root, { recursive: true, force: true }));

const world = useWorld();

// A workload and an API in one file. Each expected error shows that the types are there, and are not `any`.
const CONSUMER = `
import { createClient, LoginError, type TokenferryClient } from "tokenferry/client";
import { type Approvals, createApprovals, createVerifier, type TokenClaims } from "tokenferry/resource";

const [issuer, audience] = process.argv.slice(2) as [string, string];
const client: TokenferryClient = createClient({ source: "file" });
const headers = { authorization: "Bearer " + (await client.token()) };
const claims: TokenClaims = await createVerifier({ issuer, audience }).verify(new Request(issuer, { headers }));
const { tokenType } = await createClient({ dpop: true }).issuedToken();
const health: Response = await createClient({ tls: {} }).fetch(issuer + "/healthz");
console.log(claims.workload.subject, tokenType, health.status, LoginError.name);

export const approvals: Approvals = createApprovals({ issuer, fetch: client.fetch });
export function mistakes(): void {
  // @ts-expect-error
  createClient({ source: "mainframe" });
  // @ts-expect-error
  createVerifier({ issuer });
}
`;

const SOURCES = {
  "npm pack": () => {
    run(repository, "npm", "ci", "--prefer-offline", "--no-audit");
    return join(repository, JSON.parse(run(repository, "npm", "pack", "--json"))[0].filename);
  },
  "a git URL": () => `git+file://${repository}`,
};

describe.each(Object.entries(SOURCES))("installed from %s, on Node 20", (name, source) => {
  const project = join(root, name.replaceAll(" ", "-"));
  const node20 = join(project, "node_modules/node/bin/node");
  const command = [node20, join(project, "node_modules/.bin/tokenferry")];

  beforeAll(() => {
    mkdirSync(project);
    writeFileSync(
      join(project, "package.json"),
      JSON.stringify({ type: "module", allowScripts: { node: true } }),
    );
    run(project, "npm", "install", "--prefer-offline", "--no-audit", source(), "node@20", "@types/node@20");
    expect(run(project, node20, "--version")).toMatch(/^v20\./);
  }, 600_000);

  it("runs the demo", async () => {
    const { code, stdout, stderr } = await runCli(["demo"], { command, cwd: project });
    expect(code, stderr).toBe(0);
    expect(stdout).toContain("stand-ins");
    expect(stdout.match(/✓/g)).toHaveLength(6);
  });

  it("has both libraries, with their types", async () => {
    writeFileSync(join(project, "consumer.ts"), CONSUMER);
    const tsc = [process.execPath, resolve("node_modules/typescript/bin/tsc")];
    const flags = ["--strict", "--module", "nodenext", "--target", "es2022", "--types", "node"];
    const compiled = await runCli([...flags, "consumer.ts"], { command: tsc, cwd: project });
    expect(compiled).toMatchObject({ code: 0, stdout: "" });

    const connection = await world.client.createConnection();
    const { env } = await fileWorkload(world, { app_connection_id: connection.id });
    const consumer = { command: [node20, "consumer.js"], cwd: project };
    const { stdout, stderr } = await runFenced([world.issuer, connection.audience], env, consumer);
    expect(stdout, stderr).toBe("job:ledger DPoP 200 LoginError\n");
  });

  it.each([0, 1])("runs API %i of the manual, after the tutorial's first login", async (index) => {
    const port = String(await freePort());
    const blocksOf = (page: string, language: string) =>
      codeIn(page, language).map((text) => text.replaceAll("3000", port));
    const [startDemoCommand, ...tutorial] = blocksOf("docs/tutorial.md", "sh");
    const [[call], [shown]] = ["sh", "text"].map((language) => blocksOf("docs/use/your-api.md", language));
    writeFileSync(join(project, "api.mjs"), blocksOf("docs/use/your-api.md", "js")[index]);

    const { paste, start } = await startDemo(startDemoCommand);
    start(`${node20} ${join(project, "api.mjs")}`);
    await vi.waitFor(() => fetch(`http://127.0.0.1:${port}`), { timeout: 30_000 });
    const { stdout } = await paste(`{\n${tutorial.slice(0, 4).join("\n")}\n} > /dev/null\n${call}`);
    const withoutPorts = (text: string) => text.trim().replace(/(?<=127\.0\.0\.1:)\d+/, "");
    expect(withoutPorts(stdout)).toBe(withoutPorts(shown));
  });

  it("logs in on AWS, for which it loads the credential chain", async () => {
    const { id } = await methodFor(world, aws);
    const keys = awsKeys(world.sts.assumeRole({ account: ACCOUNT, role: "ledger-etl" }));
    const env = { ...keys, AWS_ENDPOINT_URL_STS: world.sts.url, TOKENFERRY_URL: world.issuer };
    const result = await runFenced(["token", "--method-id", String(id)], env, { command, cwd: project });
    expect(printedClaims(result).workload.subject).toBe(aws.subject);
  });

  it("logs in over a SPIFFE agent's socket, for which it loads gRPC", async () => {
    const env = { ...loginBy(world, await methodFor(world, spiffe)), ...(await workloadApi(world)).env };
    const result = await runFenced(["token"], env, { command, cwd: project });
    expect(printedClaims(result).workload.subject).toBe(spiffe.subject);
  });

  it("tunnels through Squid", async () => {
    const modules = { client: "tokenferry/client", resource: "tokenferry/resource" };
    await expectAllToTunnel({ command, modules, cwd: project });
  });

  it("serves, and stops on SIGTERM", async () => {
    const serve = await spawnServe(scratchDir(), [], { command, cwd: project });
    expect((await (await fetch(`${serve.url}/openapi.json`)).json()).openapi).toBe("3.1.0");
    serve.child.kill("SIGTERM");
    expect((await serve.ended).code).toBe(0);
  });
});
