import { rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { createCa } from "../../../support/certificates.ts";
import { createVisitor } from "../../../support/console.ts";
import { labelledPod, reviewOf } from "../../../support/pods.ts";
import { methodFor, oidc } from "../../../support/workloads.ts";
import { makeScratchDir } from "../deployment.ts";
import { startProbedWorld } from "../probed-world.ts";
import { startProxy } from "../proxy.ts";
import { openConnection, wholeRequest } from "../raw-http.ts";
import { ISSUER, startProcess } from "../serve-process.ts";

// What is flooded. Each of its `bystanders` must be served meanwhile, and gives whether it was.

function withOpenFiles(count: number | undefined) {
  return count ? ["sh", "-c", `ulimit -n ${count} && exec "$@"`, "sh"] : [];
}

/** On a new connection, as a newcomer would. */
async function sendAlone(server, ...request) {
  const { socket, replied } = await openConnection(server, wholeRequest(...request));
  return replied.finally(() => socket.destroy());
}

const isServed = async (server, ...request) => (await sendAlone(server, ...request)).status === 200;

function commonBystanders(server) {
  return {
    "/healthz": () => isServed(server, "GET", "/healthz"),
    "a pod's review": () =>
      isServed(server, "POST", "/k8s/mutate", {}, JSON.stringify(reviewOf(labelledPod()))),
  };
}

export async function startServeTarget({ openFiles }) {
  const world = await startProbedWorld({}, { through: withOpenFiles(openFiles) });
  const { server, asAdmin } = world;
  const stalled = await startProxy(world.oidc.url);
  stalled.handleWith(() => undefined);
  const [other, first, second] = [
    await methodFor(world, oidc),
    await methodFor(world, oidc),
    await methodFor(world, oidc),
  ];
  const login = JSON.stringify({ method_id: other.id, ...(await oidc.credential(world)) });
  const { headers } = await world.newAdmin();

  return {
    ...world,
    stalled,
    bystanders: {
      ...commonBystanders(server),
      "the JWKS": () => isServed(server, "GET", "/.well-known/jwks.json"),
      discovery: () => isServed(server, "GET", "/.well-known/openid-configuration"),
      "another method's login": () => isServed(server, "POST", "/workload-identity/login", {}, login),
      "disabling a method": () =>
        isServed(server, "PATCH", `/workload-identity/methods/${first.id}`, headers, '{"disabled":true}'),
      async "signing in to disable one"() {
        const visitor = createVisitor(server);
        await visitor.fill("/sign-in", { token: server.adminToken });
        const path = `/methods/${second.id}`;
        return (
          (await visitor.post(`${path}/disable`, { csrf: await visitor.csrf() })).location ===
          `/console${path}`
        );
      },
    },
    async shedInMetrics() {
      const { text } = await sendAlone(server, "GET", "/metrics", asAdmin);
      return [...text.matchAll(/^tokenferry_shed_total{reason="\w+"} (\d+)$/gm)].reduce(
        (sum, [, count]) => sum + Number(count),
        0,
      );
    },
    stop: () => Promise.all([world.stop(), stalled.stop()]),
  };
}

export async function startWebhookTarget({ openFiles }) {
  const [directory, ca] = await Promise.all([makeScratchDir(), createCa()]);
  const flags = ["--pod-only", "--url", ISSUER, "--port", "0"];
  for (const [name, pem] of Object.entries(await ca.issueServerCertificate())) {
    await writeFile(join(directory, name), pem);
    flags.push(`--tls-${name}`, join(directory, name));
  }
  const started = await startProcess(["webhook", ...flags], {
    isProbed: true,
    through: withOpenFiles(openFiles),
  });
  const server = { ...started, ca: ca.pem };
  return {
    server,
    bystanders: commonBystanders(server),
    stop: () => server.kill().then(() => rm(directory, { recursive: true })),
  };
}
