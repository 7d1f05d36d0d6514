import { RECOVERY_IS_ON } from "../../../shared/admin/access/bootstrap.ts";
import type { SigningAlgorithm } from "../../../shared/model/signing-key.ts";
import { measuredFetch } from "../../../shared/net/measured-fetch.ts";
import type { UpstreamFetch } from "../../../shared/net/upstream.ts";
import { createServices } from "../../../shared/services.ts";
import { KeyPublisher } from "../../../shared/signing/key-publisher.ts";
import { sharePendingTasks } from "../../../shared/util/async.ts";
import type { Environment } from "../../../shared/util/environment.ts";
import type { Log } from "../../../shared/util/log.ts";
import type { Clock } from "../../../shared/util/time.ts";
import { allRoutes } from "../../all-routes.ts";
import { type App, createApp } from "../../http/app.ts";
import { adminSettings, checkIssuerUrl, flagSetting, secretSetting, urlSetting } from "../settings.ts";
import { openStore } from "./backends.ts";
import { bootstrapToken } from "./bootstrap-token.ts";
import { openDataDir } from "./data-dir/open.ts";
import { dataFiles, keptSecret } from "./data-dir.ts";
import { createNodeFetch } from "./fetch.ts";
import { createHttpServer, type TlsOptions } from "./http-server.ts";
import { drain, listen, urlOf } from "./listen.ts";
import { metricsRoute } from "./metrics-route.ts";
import { algorithmNotices, openKeys, startKeyRing } from "./open-keys.ts";
import { PrometheusMetrics } from "./prometheus.ts";
import { answerRequests } from "./request-listener.ts";
import { logToStdout } from "./stdout-log.ts";

export interface ServerOptions {
  host?: string | undefined;
  port: number;
  dataDir: string;
  issuer?: string | undefined;
  allowLoopback?: boolean | undefined;
  /** For a new key file. */
  algorithm?: SigningAlgorithm | undefined;
  tls?: TlsOptions | undefined;
  publicMetrics?: boolean | undefined;
  /** The settings. Options win over them. */
  env?: Environment;
  log?: Log;
  now?: Clock;
  fetch?: UpstreamFetch;
}

export interface RunningServer {
  url: string;
  issuer: string;
  /** The bootstrap token. Empty if there is none. */
  adminToken: string;
  /** Whether this start made the admin token. */
  adminTokenIsNew: boolean;
  /** What the operator should know about this start. */
  notices: string[];
  stop(): Promise<void>;
}

export async function startServer(options: ServerOptions): Promise<RunningServer> {
  const { host = "127.0.0.1", dataDir, tls, env = {}, now = Date.now } = options;
  const publicUrl = options.issuer
    ? checkIssuerUrl("--issuer", options.issuer)
    : urlSetting(env, "TOKENFERRY_ISSUER");
  const givenMtlsUrl = urlSetting(env, "TOKENFERRY_MTLS_URL");
  const allowLoopback = flagSetting(env, "TOKENFERRY_ALLOW_LOOPBACK") || options.allowLoopback === true;
  const givenSecret = secretSetting(env, "TOKENFERRY_SECRET");
  const previousSecret = secretSetting(env, "TOKENFERRY_PREVIOUS_SECRET");
  const { bootstrapToken: givenToken, isRecovery } = adminSettings(env);
  const server = createHttpServer(tls);

  const metrics = new PrometheusMetrics();
  const write = options.log ?? logToStdout;
  const log: Log = (entry) => {
    metrics.observe(entry);
    if (entry.event !== "upstream_call") write(entry);
  };
  const ports = {
    now,
    log,
    coalesce: sharePendingTasks(),
    fetch: measuredFetch(options.fetch ?? createNodeFetch(env), log, now),
  };

  const files = dataFiles(dataDir);
  // First, because the embedded store's lock keeps a second process from making other secrets.
  const directory = await openDataDir(dataDir, env, ports);
  const store = await openStore(env, files, ports).catch(async (error: unknown) => {
    await directory.close();
    throw error;
  });
  let stopKeyRing: (() => Promise<void>) | undefined;
  const stop = async (): Promise<void> => {
    await drain(server);
    await stopKeyRing?.();
    await store.close?.();
    await directory.close();
  };

  try {
    const secret = givenSecret ?? (await keptSecret(files.secret)).value;
    const deployedKeys = await openKeys(env, files, ports, options.algorithm);

    let app: App | undefined;
    answerRequests(server, () => app, ports);
    const url = urlOf(tls ? "https" : "http", host, await listen(server, host, options.port));

    const issuer = publicUrl ?? url;
    const mtlsUrl = givenMtlsUrl ?? (tls?.clientCa && issuer);
    const services = createServices(
      {
        ...ports,
        issuer,
        mtlsUrl,
        secret,
        previousSecret,
        allowLoopback,
        trustsPrivateCa: true,
        store,
        deployedKeys,
      },
      KeyPublisher,
    );
    stopKeyRing = await startKeyRing(services, env);
    // Last, so that a start that fails does not keep a token that was never shown.
    const token = await bootstrapToken(givenToken, store, dataDir);
    await directory.keepInventory(deployedKeys);
    const admin = { bootstrapToken: token.value, isRecovery };
    app = createApp(
      services,
      ...allRoutes(admin),
      metricsRoute(metrics, options.publicMetrics === true, admin),
    );
    const notices = [
      ...directory.notices,
      ...token.notices,
      ...(isRecovery ? [RECOVERY_IS_ON] : []),
      ...(await algorithmNotices(deployedKeys, options.algorithm)),
    ];
    return { url, issuer, adminToken: token.value ?? "", adminTokenIsNew: token.isNew, notices, stop };
  } catch (error) {
    await stop();
    throw error;
  }
}
