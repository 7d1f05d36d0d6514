import { once } from "node:events";
import { readdirSync, readFileSync, rmSync, statSync } from "node:fs";
import { createServer } from "node:net";
import { dirname, join } from "node:path";
import { expect, it, onTestFinished, vi } from "vitest";
import { createCa } from "../../../support/certificates.ts";
import { expectFailure, fileWith, runFenced, serve, useWorld } from "../../../support/client-world.ts";
import { k8sByKeys } from "../../../support/workloads.ts";
import { connectDriver, mountRequest, podOf, socketPath, spawnProvider } from "./driver.ts";

const world = useWorld();
const health = async ({ statusUrl }) => (await fetch(`${statusUrl}/healthz`)).status;
const tryStart = (socket: string, ...args: string[]) =>
  runFenced(["csi-provider", "--url", world.issuer, "--socket", socket, ...args]);

/** A stand-in for the service that admits anyone, and a request for it. */
async function anyLogin(tls = undefined) {
  const token = await k8sByKeys.token(world, { audiences: ["pods"] });
  const service = await serve(() => Response.json({ access_token: "e30.e30.s", expires_in: 60 }), tls);
  const request = (parameters = {}) =>
    mountRequest(podOf(token), { pods: token }, { methodId: "1", ...parameters });
  return { service, request, args: ["--url", service.url, "--audience", "pods"] };
}

it("has one private socket, which it takes only from a dead provider and removes only while it is its own", async () => {
  const args = ["--url", world.issuer];
  const killed = await spawnProvider(args);
  const { socket } = killed;
  expect(statSync(socket).mode & 0o777).toBe(0o600);
  expectFailure(await tryStart(socket), 2, `Another process is serving ${socket}`);
  expect(await health(killed)).toBe(200);
  killed.child.kill("SIGKILL");
  await killed.ended;

  const displaced = await spawnProvider(args, socket);
  expect(readdirSync(dirname(socket))).toEqual(["tokenferry.sock"]);
  rmSync(socket);
  expect(await health(displaced)).toBe(503);
  const successor = await spawnProvider(args, socket);
  expect([await health(displaced), await health(successor)]).toEqual([503, 200]);
  displaced.child.kill("SIGTERM");
  expect((await displaced.ended).code).toBe(0);
  expect(await connectDriver(socket).version()).toEqual({
    version: "v1alpha1",
    runtime_name: "tokenferry",
    runtime_version: JSON.parse(readFileSync("package.json", "utf8")).version,
  });
});

it("finishes a running mount on SIGTERM, and leaves nothing behind", async () => {
  const { service, request, args } = await anyLogin();
  const { child, ended, socket } = await spawnProvider(args);
  service.misbehave(async () => {
    child.kill("SIGTERM");
    await vi.waitFor(() => expect(readdirSync(dirname(socket))).toEqual([]), { timeout: 5000 });
  });
  expect(await connectDriver(socket).mount(request())).toMatchObject({ files: { token: "e30.e30.s" } });
  const answeredAt = performance.now();
  expect((await ended).code).toBe(0);
  // The driver keeps its connection open, which must not hold the provider for the 15 s of a drain.
  expect(performance.now() - answeredAt).toBeLessThan(5000);
});

it("trusts each CA for its own server alone, and takes no method from its variables", async () => {
  const [serviceCa, apiCa] = await Promise.all([createCa("service"), createCa("api")]);
  const { service, request, args } = await anyLogin(await serviceCa.issueServerCertificate());
  const api = await serve(() => new Response("hunter2"), await apiCa.issueServerCertificate());
  async function mountTrusting({ pem }) {
    const flags = [
      "--ca",
      fileWith(serviceCa.pem),
      "--secrets-url",
      `${api.url}/secrets/`,
      "--secrets-ca",
      fileWith(pem),
      "--secrets-audience",
      "urn:api",
    ];
    const { socket } = await spawnProvider([...args, ...flags], socketPath(), {
      TOKENFERRY_CLIENT_ID: crypto.randomUUID(),
    });
    return connectDriver(socket).mount(request({ secrets: "[db]" }));
  }
  expect((await mountTrusting(serviceCa)).failure).toMatch(
    /^FAILED_PRECONDITION: .* Only the CA in --secrets-ca/,
  );
  expect((await mountTrusting(apiCa)).files.db).toBe("hunter2");
  expect(api.requests.map(({ url }) => url.pathname)).toEqual(["/secrets/db"]);
  expect(service.requests[0].body).toMatch(/&method_id=1&resource=urn%3Aapi$/);
});

it("does not start with a setting that cannot work, and changes nothing", async () => {
  const [file, socket] = [fileWith("precious"), socketPath()];
  const taken = createServer().listen(0, "127.0.0.1");
  onTestFinished(() => taken.close());
  await once(taken, "listening");
  const cases = [
    [[file], "exists and is not a socket"],
    [[join(dirname(socket), "missing/tokenferry.sock")], "Its directory does not exist"],
    [[join(file, "tokenferry.sock")], "A part of its path is not a directory"],
    [[socket + "x".repeat(100)], "--socket is too long"],
    [[socket, "--metrics-port", String(taken.address().port)], "the port is in use"],
    [[socket, "--url", "http://id.example.com"], "The service's URL must use https"],
    [[socket, "--secrets-url", "http://api.example.com"], "--secrets-url must use https"],
    [[socket, "--secrets-url", `${world.issuer}/?name=`], "--secrets-url must not have a query"],
    [[socket, "--secrets-url", world.issuer, "--secrets-ca", file], "The CA in --secrets-ca must be a PEM"],
    [[socket, "--secrets-audience", "urn:api"], "--secrets-audience needs --secrets-url"],
  ];
  await Promise.all(cases.map(async ([args, message]) => expectFailure(await tryStart(...args), 2, message)));
  expect(readFileSync(file, "utf8")).toBe("precious");
  expect(readdirSync(dirname(socket))).toEqual([]);
});
