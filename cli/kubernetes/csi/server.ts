import { setTimeout } from "node:timers/promises";
import type { handleUnaryCall, ServiceDefinition } from "@grpc/grpc-js";
import { loadGrpc } from "../../../client/grpc.ts";
import { type App, emptyApp, jsonReply } from "../../../functions/http/app.ts";
import { DRAIN_MS } from "../../../functions/runtime/node/listen.ts";
import { addMetricsPort, withMetrics } from "../../../functions/runtime/node/metrics-port.ts";
import { type Metric, PrometheusMetrics } from "../../../functions/runtime/node/prometheus.ts";
import type { Log } from "../../../shared/util/log.ts";
import { VERSION } from "../../../shared/util/version.ts";
import type { MountError } from "./failure.ts";
import { MOUNT_EVENT, Mounter, type Provider } from "./mount.ts";
import { type MountReply, type MountRequest, PROTOCOL, PROTOCOL_VERSION, SERVICE_NAME } from "./protocol.ts";
import { type ServedSocket, serveSocket } from "./socket.ts";

/** A usual request has a few kilobytes. */
const MAX_REQUEST_BYTES = 256 * 1024;

const MOUNTS: Metric = {
  event: MOUNT_EVENT,
  name: "csi_mount",
  counted: "csi_mounts",
  help: "Mounts of CSI volumes",
  labels: ["outcome"],
};

export interface Listening {
  socket: string;
  host: string;
  metricsPort: number | undefined;
}

export interface RunningProvider {
  metricsUrl: string | undefined;
  /** Lets running mounts finish. */
  stop(): Promise<void>;
}

export async function startProvider(provider: Provider, listening: Listening): Promise<RunningProvider> {
  const { host, metricsPort } = listening;
  const metrics = new PrometheusMetrics([MOUNTS]);
  const log: Log = (entry) => {
    metrics.observe(entry);
    provider.log(entry);
  };
  const { socket, stop } = await serveDriver(new Mounter({ ...provider, log }), listening.socket);
  if (metricsPort === undefined) return { metricsUrl: undefined, stop };
  return addMetricsPort(stop, statusApp(socket, metrics), {
    host,
    port: metricsPort,
    log: provider.log,
    now: provider.now,
  });
}

async function serveDriver(
  mounter: Mounter,
  path: string,
): Promise<{ socket: ServedSocket; stop(): Promise<void> }> {
  const { grpc, service } = await loadGrpc<ServiceDefinition>(PROTOCOL, SERVICE_NAME);
  const versions = { version: PROTOCOL_VERSION, runtimeName: "tokenferry", runtimeVersion: VERSION };
  const Version: handleUnaryCall<unknown, typeof versions> = (_call, answer) => answer(null, versions);
  const Mount: handleUnaryCall<MountRequest, MountReply> = (call, answer) =>
    void mounter.mount(call).then(
      (reply) => answer(null, reply),
      // The library throws on half a surrogate pair, which a parameter's name or a cut excerpt can hold.
      ({ status, message }: MountError) =>
        answer({ code: grpc.status[status], details: Buffer.from(message).toString() }),
    );
  const server = new grpc.Server({
    "grpc.enable_channelz": 0,
    "grpc.max_receive_message_length": MAX_REQUEST_BYTES,
  });
  server.addService(service, { Version, Mount });
  const { injectConnection } = server.createConnectionInjector(grpc.ServerCredentials.createInsecure());
  const socket = await serveSocket(path, injectConnection);

  async function stop(): Promise<void> {
    // This asks the driver to hang up when it has its replies. Its callback does not wait for injected connections.
    server.tryShutdown(() => undefined);
    await Promise.race([socket.close(), setTimeout(DRAIN_MS, undefined, { ref: false })]);
    server.forceShutdown();
  }
  return { socket, stop };
}

function statusApp(socket: ServedSocket, metrics: PrometheusMetrics): App {
  return withMetrics(emptyApp(), metrics).get("/healthz", (c) =>
    socket.isInPlace() ? jsonReply(c, { status: "ok" }) : jsonReply(c, { status: "socket_lost" }, 503),
  );
}
