import { join } from "node:path";
import { promisify } from "node:util";
import { credentials, loadPackageDefinition, status } from "@grpc/grpc-js";
import { loadSync } from "@grpc/proto-loader";
import { decodeJwt } from "jose";
import { expect, onTestFinished, vi } from "vitest";
import { scratchDir } from "../../../support/cli.ts";
import { spawnFenced } from "../../../support/client-world.ts";

export const PROTO_DIR = import.meta.dirname;
const TOKENS = "csi.storage.k8s.io/serviceAccount.tokens";

/** What the kubelet and the driver make of a pod and its parameters. `tokens` are by audience. */
export function mountRequest({ namespace, name, uid }, tokens: Record<string, string>, parameters) {
  const expirationTimestamp = new Date(Date.now() + 3_600_000).toISOString();
  const byAudience = Object.entries(tokens).map(([audience, token]) => [
    audience,
    { token, expirationTimestamp },
  ]);
  const sent = byAudience.length > 0 ? { [TOKENS]: JSON.stringify(Object.fromEntries(byAudience)) } : {};
  const attributes = {
    secretProviderClass: "ledger",
    ...parameters,
    "csi.storage.k8s.io/ephemeral": "true",
    "csi.storage.k8s.io/pod.name": name,
    "csi.storage.k8s.io/pod.namespace": namespace,
    "csi.storage.k8s.io/pod.uid": uid,
    "csi.storage.k8s.io/serviceAccount.name": "ledger-api",
    ...sent,
  };
  return {
    attributes: JSON.stringify(attributes),
    secrets: JSON.stringify(sent),
    target_path: `/var/lib/kubelet/pods/${uid}/volumes/kubernetes.io~csi/tokenferry/mount`,
    permission: "420",
  };
}

/** The pod that a token is bound to. */
export function podOf(token: string) {
  const { namespace, pod } = decodeJwt(token)["kubernetes.io"];
  return { namespace, ...pod };
}

/** A stand-in for the driver's client, with its limit of 4 MiB. `mount` gives files by path, or `failure`. */
export function connectDriver(socket: string) {
  const { v1alpha1 } = loadPackageDefinition(
    loadSync(join(PROTO_DIR, "provider.proto"), { keepCase: true, defaults: true }),
  );
  const client = new v1alpha1.CSIDriverProvider(`unix://${socket}`, credentials.createInsecure(), {
    "grpc.enable_http_proxy": 0,
    "grpc.use_local_subchannel_pool": 1,
    "grpc.max_receive_message_length": 4 * 1024 * 1024,
  });
  onTestFinished(() => client.close());
  const call = (name: string, request, options = {}) =>
    promisify(client[name]).call(client, request, options);
  return {
    version: () => call("Version", { version: "v1alpha1" }),
    mount: (request, options = {}) =>
      call("Mount", request, options).then(
        (reply) => ({
          reply,
          files: Object.fromEntries(reply.files.map(({ path, contents }) => [path, contents.toString()])),
          versions: Object.fromEntries(reply.object_version.map(({ id, version }) => [id, version])),
        }),
        ({ code, details }) => ({ failure: `${status[code]}: ${details}` }),
      ),
  };
}

export function socketPath() {
  return join(scratchDir(), "tokenferry.sock");
}

/** `tokenferry csi-provider` as a process, once it listens. */
export async function spawnProvider(args: string[], socket = socketPath(), env = {}) {
  const provider = spawnFenced(["csi-provider", "--socket", socket, "--metrics-port", "0", ...args], env);
  await vi.waitFor(() => expect(provider.output.stderr).toMatch(/Metrics: .*\n/), { timeout: 30_000 });
  return { ...provider, socket, statusUrl: /Metrics: (.*)\/metrics/.exec(provider.output.stderr)[1] };
}
