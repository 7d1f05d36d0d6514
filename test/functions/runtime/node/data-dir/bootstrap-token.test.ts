import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { acceptParts } from "../../../../../functions/runtime/node/data-dir/accept.ts";
import { runCli, scratchDir, spawnServe } from "../../../../support/cli.ts";
import { createClient } from "../../../../support/client.ts";
import { newDir, withServer } from "./world.ts";

/** Makes a viewer, and returns the settings of a shell that has its token. */
function viewersShell(dataDir: string, env = {}) {
  async function createViewer({ client }) {
    const { token } = (await client.admin("POST", "/admins", { name: "vera", role: "viewer" })).body;
    return { TOKENFERRY_ADMIN_TOKEN: token };
  }
  return withServer(dataDir, createViewer, { env });
}

const whoIs = ({ url }, adminToken: string) =>
  createClient({ issuer: url, adminToken }).admin("GET", "/whoami");

it("says that an issued token is ignored, without showing it, and uses the kept one", async () => {
  const dataDir = newDir();
  const env = await viewersShell(dataDir);
  const kept = readFileSync(join(dataDir, "admin-token"), "utf8").trim();
  const serve = await spawnServe(dataDir, [], { env });
  expect(serve.output.stderr).toMatch(
    /^warning: TOKENFERRY_ADMIN_TOKEN is a token that Tokenferry issued.*is used/,
  );
  expect(serve.output.stderr).not.toContain("tfa_");
  expect((await whoIs(serve, env.TOKENFERRY_ADMIN_TOKEN)).body.name).toBe("vera");
  expect((await whoIs(serve, kept)).body.name).toBe("bootstrap");
});

it("runs with no bootstrap token when none is kept, and makes none", async () => {
  const dataDir = newDir();
  const env = await viewersShell(dataDir, { TOKENFERRY_ADMIN_TOKEN: "t".repeat(32) });
  async function check(server) {
    expect(server.notices).toEqual([expect.stringContaining("there is no bootstrap token")]);
    expect((await whoIs(server, env.TOKENFERRY_ADMIN_TOKEN)).body.name).toBe("vera");
    expect((await server.client.send("/metrics")).status).toBe(401);
  }
  await withServer(dataDir, check, { env });
  expect(existsSync(join(dataDir, "admin-token"))).toBe(false);
});

it("does not fall back on a kept token that was altered", async () => {
  const dataDir = newDir();
  const env = await viewersShell(dataDir);
  const cut = readFileSync(join(dataDir, "admin-token"), "utf8").slice(0, 40);
  writeFileSync(join(dataDir, "admin-token"), cut);
  async function check(server) {
    expect(server.notices.join(" ")).toMatch(/no bootstrap token.*admin-token is not what it was/);
    expect((await whoIs(server, cut)).status).toBe(401);
  }
  await withServer(dataDir, check, { env });
});

it("warns of a token that it may have issued and forgotten, but not of its own or an operator's", async () => {
  const dataDir = newDir();
  const env = await viewersShell(dataDir);
  rmSync(join(dataDir, "store"), { recursive: true });
  await acceptParts(dataDir, ["store"], env);
  const noticesWith = async (token: string) =>
    (await withServer(dataDir, undefined, { env: { TOKENFERRY_ADMIN_TOKEN: token } })).notices;
  const notices = await noticesWith(env.TOKENFERRY_ADMIN_TOKEN);
  expect(notices).toEqual([expect.stringContaining("is now the bootstrap token, with full access")]);
  expect(notices[0]).not.toContain("tfa_");
  expect(await noticesWith(readFileSync(join(dataDir, "admin-token"), "utf8").trim())).toEqual([]);
  expect(await noticesWith("t".repeat(32))).toEqual([]);
});

it("says at each start where the bootstrap token comes from, and never what it is", async () => {
  const dataDir = newDir();
  await withServer(dataDir, async () => undefined);
  for (const [env, place] of [
    [{}, `in ${join(dataDir, "admin-token")}`],
    [{ TOKENFERRY_ADMIN_TOKEN: "x".repeat(32) }, "the value of TOKENFERRY_ADMIN_TOKEN"],
  ]) {
    const serve = await spawnServe(dataDir, [], { env });
    serve.child.kill("SIGTERM");
    const { stderr } = await serve.ended;
    expect(stderr).toContain(`The bootstrap admin token is ${place}\n`);
    expect(stderr).not.toMatch(/tfa_|xxxx/);
  }
});

it("does not seem to replace the token of a folder that is no data directory", async () => {
  const cwd = scratchDir();
  const { code, stderr } = await runCli(["serve", "--data-dir", "", "--accept", "admin-token"], { cwd });
  expect([code, stderr]).toEqual([2, expect.stringContaining("holds none of Tokenferry's files")]);
  expect(readdirSync(cwd)).toEqual([]);
});
