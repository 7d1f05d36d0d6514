import { setTimeout } from "node:timers/promises";
import type { handleUnaryCall, ServiceDefinition } from "@grpc/grpc-js";
import { loadGrpc } from "../../../client/grpc.ts";
import { type App, emptyApp, jsonReply } from "../../../functions/http/app.ts";
import { createHttpServer } from "../../../functions/runtime/node/http-server.ts";
import { DRAIN_MS, drain, listen, urlOf } from "../../../functions/runtime/node/listen.ts";
import {
  METRICS_HEADERS,
  type Metric,
  PrometheusMetrics,
} from "../../../functions/runtime/node/prometheus.ts";
import { answerRequests } from "../../../functions/runtime/node/request-listener.ts";
import type { Log } from "../../../shared/util/log.ts";
import { packageVersion } from "../../version.ts";
import type { MountError } from "./failure.ts";
import { MOUNT_EVENT, Mounter, type Provider } from "./mount.ts";
import { type MountReply, type MountRequest, PROTOCOL, PROTOCOL_VERSION, SERVICE_NAME } from "./protocol.ts";
import { type ServedSocket, serveSocket } from "./socket.ts";

/** A usual request has a few kilobytes. */
const MAX_REQUEST_BYTES = 256 * 1024;

const MOUNTS: Metric = {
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
    if (entry.event === MOUNT_EVENT) metrics.observe(entry, MOUNTS);
    provider.log(entry);
  };
  const { socket, stop } = await serveDriver(new Mounter({ ...provider, log }), listening.socket);
  if (metricsPort === undefined) return { metricsUrl: undefined, stop };

  const [http, app] = [createHttpServer(undefined), statusApp(socket, metrics)];
  answerRequests(http, () => app, { log, now: provider.now });
  const port = await listen(http, host, metricsPort).catch(async (error: unknown) => {
    await stop();
    throw error;
  });
  return {
    metricsUrl: `${urlOf("http", host, port)}/metrics`,
    stop: async () => void (await Promise.all([stop(), drain(http)])),
  };
}

async function serveDriver(
  mounter: Mounter,
  path: string,
): Promise<{ socket: ServedSocket; stop(): Promise<void> }> {
  const { grpc, service } = await loadGrpc<ServiceDefinition>(PROTOCOL, SERVICE_NAME);
  const versions = { version: PROTOCOL_VERSION, runtimeName: "tokenferry", runtimeVersion: packageVersion() };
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
  return emptyApp()
    .get("/metrics", (c) => c.body(metrics.render(), 200, METRICS_HEADERS))
    .get("/healthz", (c) =>
      socket.isInPlace() ? jsonReply(c, { status: "ok" }) : jsonReply(c, { status: "socket_lost" }, 503),
    );
}
