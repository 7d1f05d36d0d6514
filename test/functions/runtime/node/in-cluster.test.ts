import { mkdirSync, renameSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it, vi } from "vitest";
import { inClusterApiServer } from "../../../../functions/runtime/node/in-cluster.ts";
import { startWebhookServer } from "../../../../functions/runtime/node/webhook-server.ts";
import { createCa } from "../../../support/certificates.ts";
import { runCli, scratchDir } from "../../../support/cli.ts";
import { senderTo, spawnInCluster } from "../../../support/in-cluster-webhook.ts";
import { forThisTest } from "../../../support/lifetime.ts";
import { envOf, labelledPod, prefixed, SERVICE_URL } from "../../../support/pods.ts";

const WEBHOOK = ["webhook", "--url", SERVICE_URL];
const bare = (spec = {}) => labelledPod({ annotations: {}, ...spec });

function account(name: string, clientId: string) {
  const metadata = { namespace: "ledger", name, annotations: prefixed({ "client-id": clientId }) };
  return { apiVersion: "v1", kind: "ServiceAccount", metadata };
}

it("reads each pod's service account afresh, with its own current token, and stops on SIGTERM", async () => {
  const { api, admit, directory, child, ended } = await spawnInCluster(WEBHOOK);
  const clientIdOf = async (pod) => envOf((await admit(pod)).pod.spec.containers[0]).TOKENFERRY_CLIENT_ID;
  api.apply(account("default", "of-default"));
  api.apply(account("api", "first"));
  expect(await clientIdOf(bare())).toBe("of-default");
  expect(await clientIdOf(bare({ serviceAccountName: "api" }))).toBe("first");

  api.apply(account("api", "second"));
  api.bearer = "second-webhook-token";
  writeFileSync(join(directory, "token"), `${api.bearer}\n`);
  expect(await clientIdOf(bare({ serviceAccountName: "api" }))).toBe("second");

  child.kill("SIGTERM");
  const { code, stdout } = await ended;
  expect(code).toBe(0);
  expect(
    stdout
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line).outcome),
  ).toEqual(["patched", "patched", "patched"]);
});

it("denies a pod whose service account it cannot read, and logs why", async () => {
  const { api, admit, output } = await spawnInCluster(WEBHOOK);
  expect((await admit(bare({ serviceAccountName: "../secrets/db" }))).status.message).toContain(
    "not a valid name",
  );
  expect(api.requests).toEqual([]);
  expect((await admit(bare({ serviceAccountName: "gone" }))).status.message).toContain(
    "no service account gone",
  );

  api.apply(account("default", "of-default"));
  for (const [misbehaviour, logged] of [
    [() => new Response("upstream text", { status: 403 }), "the right to get serviceaccounts"],
    [() => Response.json({ kind: "Secret" }), "did not send a ServiceAccount"],
    [() => "drop", "could not be reached"],
  ]) {
    api.misbehave(misbehaviour);
    expect(await admit(bare())).toMatchObject({ allowed: false, status: { code: 503 } });
    await vi.waitFor(() => expect(output.stdout).toContain(logged), { timeout: 20_000 });
  }
  api.recover();
  expect((await admit(bare())).allowed).toBe(true);
  expect(output.stdout + output.stderr).not.toMatch(/webhook-token|upstream text/);
});

it("with --pod-only calls no API server", async () => {
  const { api, admit } = await spawnInCluster([...WEBHOOK, "--pod-only"]);
  expect((await admit(labelledPod())).patch).toBeDefined();
  expect(api.requests).toEqual([]);
});

it("takes a renewed certificate as the kubelet delivers it, and keeps the old one while the files do not match", async () => {
  const [oldCa, newCa] = await Promise.all([createCa(), createCa()]);
  const [oldPair, newPair] = await Promise.all([
    oldCa.issueServerCertificate(),
    newCa.issueServerCertificate(),
  ]);
  const directory = scratchDir();
  function deliver(version: string, { cert, key }) {
    mkdirSync(join(directory, version));
    writeFileSync(join(directory, version, "tls.crt"), cert);
    writeFileSync(join(directory, version, "tls.key"), key);
    symlinkSync(version, join(directory, "..next"));
    renameSync(join(directory, "..next"), join(directory, "..data"));
  }
  deliver("1", oldPair);
  const [certFile, keyFile] = ["tls.crt", "tls.key"].map((name) => join(directory, "..data", name));
  const events = [];
  const { url } = await forThisTest(
    startWebhookServer(
      { url: SERVICE_URL, now: Date.now, log: ({ event }) => events.push(event) },
      { host: "127.0.0.1", port: 0, certFile, keyFile, reloadIntervalMs: 50 },
    ),
  );
  const health = (ca) =>
    senderTo(url, ca.pem)("/healthz", { headers: { connection: "close" } }).then((reply) => reply.json());

  deliver("2", { cert: newPair.cert, key: oldPair.key });
  await vi.waitFor(() => expect(events).toEqual(["certificate_not_reloaded"]), { timeout: 20_000 });
  expect(await health(oldCa)).toEqual({ status: "ok" });

  deliver("3", newPair);
  await vi.waitFor(() => expect(events).toContain("certificate_reloaded"), { timeout: 20_000 });
  expect(await health(newCa)).toEqual({ status: "ok" });
  await expect(health(oldCa)).rejects.toThrow();
});

it("finds an API server on IPv6", async () => {
  const directory = scratchDir();
  for (const name of ["token", "ca.crt"]) writeFileSync(join(directory, name), name);
  const env = { KUBERNETES_SERVICE_HOST: "2001:db8::1", KUBERNETES_SERVICE_PORT: "443" };
  expect((await inClusterApiServer(env, directory)).url).toBe("https://[2001:db8::1]:443");
});

it.each([
  [[], {}, "pass --pod-only"],
  [[], { KUBERNETES_SERVICE_HOST: "127.0.0.1" }, "token cannot be read"],
  [["--pod-only"], {}, "tls.crt cannot be read"],
])("does not start with %j and %j, and says why", async (args, env, message) => {
  const files = ["--tls-cert", "tls.crt", "--tls-key", "tls.key", "--service-account-dir", "."];
  const { code, stderr } = await runCli([...WEBHOOK, ...files, ...args], { env, cwd: scratchDir() });
  expect([code, stderr]).toEqual([2, expect.stringContaining(message)]);
});
