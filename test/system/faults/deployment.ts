import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { startStandIns } from "../../../cli/demo/stand-ins/all.ts";
import { AWS_ENV, startKms } from "../../support/kms.ts";
import { startProxy } from "./proxy.ts";
import { startServeProcess } from "./serve-process.ts";

export function makeScratchDir() {
  return mkdtemp(join(tmpdir(), "tokenferry-faults-"));
}

export function tableSettings(table: string, endpoint: string) {
  return { ...AWS_ENV, TOKENFERRY_TABLE: table, TOKENFERRY_DYNAMODB_ENDPOINT: endpoint };
}

/** One server process, with a proxy in front of each of its five upstreams. `store` goes past the proxy. */
export async function startProxiedDeployment(dynamoDb) {
  const [standIns, kms, table, dataDir] = await Promise.all([
    startStandIns(),
    startKms(),
    dynamoDb.createTable(),
    makeScratchDir(),
  ]);
  const proxies = {
    issuer: await startProxy(standIns.oidc.url),
    sts: await startProxy(standIns.sts.url),
    cluster: await startProxy(standIns.kubernetes.url),
    store: await startProxy(dynamoDb.url),
    kms: await startProxy(kms.url),
  };
  const server = await startServeProcess(dataDir, {
    ...tableSettings(table, proxies.store.url),
    TOKENFERRY_KMS_KEY_IDS: kms.createKey(),
    TOKENFERRY_KMS_ENDPOINT: proxies.kms.url,
  });

  async function stop() {
    await server.kill();
    await Promise.all([standIns, kms, ...Object.values(proxies)].map((each) => each.stop()));
    await rm(dataDir, { recursive: true, force: true });
  }
  return { server, standIns, proxies, store: dynamoDb.openStore(table), stop };
}
