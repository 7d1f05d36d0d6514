import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync, statSync, truncateSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { expect, it, vi } from "vitest";
import { createCa } from "../../../../support/certificates.ts";
import { runCli, spawnCli, spawnServe } from "../../../../support/cli.ts";
import { createClient } from "../../../../support/client.ts";
import { senderTo } from "../../../../support/in-cluster-webhook.ts";
import { admitThrough, labelledPod } from "../../../../support/pods.ts";
import { createMethod, ISSUER, logIn, newDir, storeFile, withServer } from "../data-dir/world.ts";

// A limit on the size of files makes real writes fail part way, as a full disk does. It needs Linux's prlimit.

const TOKENFERRY = [process.execPath, resolve("cli/main.ts")];
const env = { TOKENFERRY_ADMIN_TOKEN: "t".repeat(32) };

function limitFiles({ child }, bytes: number | "unlimited") {
  execFileSync("prlimit", ["--pid", String(child.pid), `--fsize=${bytes}:`]);
}

async function start(dataDir: string, options = {}) {
  const serve = await spawnServe(dataDir, ["--issuer", ISSUER], { env, ...options });
  return { ...serve, client: createClient({ issuer: serve.url, adminToken: env.TOKENFERRY_ADMIN_TOKEN }) };
}

async function stop({ child, ended }, signal = "SIGTERM") {
  child.kill(signal);
  return (await ended).code;
}

it.each(["SIGTERM", "SIGKILL"])(
  "keeps a disable and a withdrawal that follow a full disk, past %s",
  async (signal) => {
    const dataDir = newDir();
    const serve = await start(dataDir);
    const { client } = serve;
    await createMethod(client);
    const { kid } = (await client.send("/.well-known/jwks.json")).body.keys[0];
    const disable = () => client.admin("PATCH", "/methods/1", { disabled: true });

    limitFiles(serve, statSync(storeFile(dataDir, /\.log$/)).size + 100);
    expect([(await disable()).status, (await disable()).status]).toEqual([503, 503]);
    expect((await logIn(client)).status).toBe(200);
    expect((await client.admin("GET", "/methods/1")).body.disabled).toBe(false);
    expect((await client.send("/.well-known/jwks.json")).body.keys).toHaveLength(1);

    limitFiles(serve, "unlimited");
    expect((await disable()).status).toBe(200);
    expect((await client.admin("POST", `/keys/${kid}/withdraw`)).status).toBe(200);
    await stop(serve, signal);

    const again = (await start(dataDir)).client;
    expect((await logIn(again)).status).toBe(401);
    expect((await again.admin("GET", "/keys")).body.items).toMatchObject([{ state: "withdrawn" }]);
  },
);

it("loses no acknowledged write among many at once, while the disk fills and frees again and again", async () => {
  const dataDir = newDir();
  const serve = await start(dataDir);
  await createMethod(serve.client, { single_use: true });
  const created = [];
  const spent = [];
  const statuses = new Set();
  async function write() {
    const saved = await serve.client.admin("POST", "/app-connections", { name: crypto.randomUUID() });
    if (saved.status === 201) created.push(saved.body);
    statuses.add(saved.status);
  }
  async function spend() {
    const client = createClient({ issuer: serve.url });
    const { status } = await logIn(client);
    if (status === 200) spent.push(...client.transcript.logins);
    statuses.add(status);
  }
  const burst = () => Promise.all([write(), write(), write(), ...Array.from({ length: 10 }, spend)]);

  for (const room of [0, 3, 150, 700, 1500, 2500]) {
    limitFiles(serve, statSync(storeFile(dataDir, /\.log$/)).size + room);
    await burst();
    limitFiles(serve, "unlimited");
    await burst();
  }
  expect([...statuses].sort()).toEqual([200, 201, 503]);
  expect(spent.length).toBeGreaterThanOrEqual(60);
  await stop(serve, "SIGKILL");

  const { client } = await start(dataDir);
  expect((await client.admin("GET", "/app-connections")).body.items).toEqual(expect.arrayContaining(created));
  for (const login of spent) expect((await client.login(login)).status).toBe(401);
});

it.each([0, 45, 100, 130, 200])(
  "starts after a first start that could write %i bytes to a file",
  async (bytes) => {
    const dataDir = newDir();
    const failed = await runCli(["serve", "--port", "0", "--data-dir", dataDir], {
      command: ["prlimit", `--fsize=${bytes}`, ...TOKENFERRY],
    });
    expect([failed.code, failed.stderr]).toEqual([
      2,
      expect.stringMatching(/^tokenferry: .*(EFBIG|too large).*\n$/),
    ]);
    expect((await withServer(dataDir)).adminTokenIsNew).toBe(true);
  },
);

it("leaves all as it was when a later start, or keys rotate, finds the disk full", async () => {
  const dataDir = newDir();
  const keysAndMethods = async ({ client }) => [
    (await client.send("/.well-known/jwks.json")).body,
    (await client.admin("GET", "/methods")).body,
  ];
  const before = await withServer(dataDir, (server) =>
    createMethod(server.client).then(() => keysAndMethods(server)),
  );
  for (const command of ["serve --port 0", "keys rotate"]) {
    const failed = await runCli([...command.split(" "), "--data-dir", dataDir], {
      command: ["prlimit", "--fsize=300", ...TOKENFERRY],
    });
    expect([failed.code, failed.stderr]).toEqual([
      2,
      expect.stringMatching(/^tokenferry: .*(EFBIG|too large)/),
    ]);
  }
  expect(await withServer(dataDir, keysAndMethods)).toEqual(before);
});

async function startWebhook(options) {
  const [cwd, ca] = [newDir(), await createCa()];
  const { cert, key } = await ca.issueServerCertificate();
  writeFileSync(join(cwd, "tls.pem"), `${cert}\n${key}`);
  const flags = `--pod-only --port 0 --url ${ISSUER} --tls-cert tls.pem --tls-key tls.pem`;
  const webhook = spawnCli(["webhook", ...flags.split(" ")], { cwd, ...options });
  await vi.waitFor(() => expect(webhook.output.stderr).toMatch(/listening on .*\n/), { timeout: 30_000 });
  const send = senderTo(/listening on ([^\s,]+)/.exec(webhook.output.stderr)[1], ca.pem);
  return { ...webhook, logOneLine: () => admitThrough(send, labelledPod()) };
}

async function startRefusing(options) {
  const serve = await start(newDir(), options);
  const logOneLine = async () => expect((await logIn(serve.client)).status).toBe(401);
  return { ...serve, logOneLine };
}

const SERVERS = [
  ["serve", startRefusing],
  ["webhook", startWebhook],
];

it.each(SERVERS)(
  "%s outlives a log file that cannot grow, and counts what it lost",
  async (_name, launch) => {
    const path = join(newDir(), "log");
    const filled = 1_000_000;
    writeFileSync(path, "");
    truncateSync(path, filled);
    const server = await launch({ command: ["sh", "-c", 'exec "$@" >>"$0"', path, ...TOKENFERRY] });
    const lines = () => readFileSync(path, "utf8").slice(filled).split("\n");

    limitFiles(server, filled + 9);
    for (let n = 0; n < 5; n++) await server.logOneLine();
    await vi.waitFor(
      () => expect(server.output.stderr).toContain("The log cannot be written (EFBIG)"),
      10_000,
    );
    limitFiles(server, "unlimited");
    await server.logOneLine();
    expect(await stop(server)).toBe(0);

    const [torn, report, ...later] = lines().slice(0, -1);
    expect(torn).toHaveLength(9);
    expect(JSON.parse(report)).toMatchObject({ event: "log_lines_lost", lines: 6 - later.length });
    expect(later.map((line) => JSON.parse(line).event)).toContainEqual(
      expect.stringMatching(/login|webhook/),
    );
  },
);

it.each(SERVERS)("%s answers, and ends on SIGTERM, while nobody reads its pipe", async (_name, launch) => {
  const fifo = join(newDir(), "log");
  execFileSync("mkfifo", [fifo]);
  // Open for reading too, so that it has a reader that never reads.
  const server = await launch({ command: ["sh", "-c", 'exec "$@" 1<>"$0"', fifo, ...TOKENFERRY] });
  for (let n = 0; n < 700; n++) await server.logOneLine();
  server.child.kill("SIGTERM");
  expect((await once(server.child, "exit"))[0]).toBe(0);
});
