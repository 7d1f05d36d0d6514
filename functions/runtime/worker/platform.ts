import type { Platform } from "../../../shared/model/platform.ts";
import type { DeployedKeys } from "../../../shared/model/signing-key.ts";
import { measuredFetch } from "../../../shared/net/measured-fetch.ts";
import { kmsKeys } from "../../../shared/signing/kms-keys.ts";
import { DynamoStore } from "../../../shared/store/dynamodb/dynamodb-store.ts";
import { KvStore } from "../../../shared/store/kv/kv-store.ts";
import type { Store } from "../../../shared/store/store.ts";
import { type Environment, variable } from "../../../shared/util/environment.ts";
import { credentialSettings, kmsSettings, tableSettings } from "../aws-settings.ts";
import { deploymentSettings } from "../settings.ts";
import { type Bindings, configObjectId, requiredBinding, settingsOf } from "./bindings.ts";
import { watchRunningTasks } from "./coalesce.ts";
import { workerFetch } from "./fetch.ts";
import { logToConsole } from "./log.ts";

type Ports = Pick<Platform, "fetch" | "now" | "coalesce" | "log">;

export interface PlatformOptions {
  /** Keys to use in place of KMS's, if it gives any. */
  localKeys?(env: Environment): DeployedKeys | undefined;
}

/** Holds no I/O object and no pending promise, so all requests of an isolate can share it. */
export function workerPlatform(bindings: Bindings, { localKeys }: PlatformOptions): Platform {
  const env = settingsOf(bindings);
  const ports: Ports = {
    fetch: measuredFetch(workerFetch, logToConsole, Date.now),
    now: Date.now,
    coalesce: watchRunningTasks(),
    log: logToConsole,
  };
  return {
    ...deploymentSettings(env),
    ...ports,
    trustsPrivateCa: false,
    deployedKeys: localKeys?.(env) ?? keysInKms(env, ports),
    store: variable(env, "TOKENFERRY_TABLE") ? dynamoStore(env, ports) : kvStore(bindings, env, ports),
  };
}

function keysInKms(env: Environment, ports: Ports): DeployedKeys {
  const settings = kmsSettings(env);
  const credentials = credentialSettings(env);
  return kmsKeys({ ...settings, ...ports, credentials: () => credentials });
}

function dynamoStore(env: Environment, { fetch, now }: Ports): Store {
  const credentials = credentialSettings(env);
  return new DynamoStore({ ...tableSettings(env), fetch, now, credentials: () => credentials });
}

function kvStore(bindings: Bindings, env: Environment, ports: Ports): Store {
  const kv = requiredBinding(bindings, "TOKENFERRY_KV");
  const objects = requiredBinding(bindings, "TOKENFERRY_OBJECTS");
  return new KvStore({
    ...ports,
    kv,
    configId: configObjectId(bindings).toString(),
    bootstrapToken: variable(env, "TOKENFERRY_ADMIN_TOKEN"),
    objectNamed: (name) => objects.getByName(name),
  });
}
