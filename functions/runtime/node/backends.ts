import { ProxyFailure } from "../../../outbound/proxy.ts";
import { awsChainOptions } from "../../../outbound/proxy-agent.ts";
import type { Platform } from "../../../shared/model/platform.ts";
import type { AwsAccess } from "../../../shared/net/aws-call.ts";
import type { Store } from "../../../shared/store/store.ts";
import { type Environment, variable } from "../../../shared/util/environment.ts";
import { Outage, SettingError } from "../../../shared/util/errors.ts";
import { credentialSettings, tableSettings } from "../aws-settings.ts";
import type { DataFiles } from "./data-dir.ts";

export type Ports = Pick<Platform, "fetch" | "now" | "coalesce" | "log">;

/** The embedded store, unless the settings name DynamoDB. */
export async function openStore(
  env: Environment,
  files: DataFiles,
  { fetch, now, log }: Ports,
): Promise<Store & { close?(): Promise<void> }> {
  if (!variable(env, "TOKENFERRY_TABLE"))
    return (await import("./level-store.ts")).LevelStore.open(files.store, now, log);
  const { DynamoStore } = await import("../../../shared/store/dynamodb/dynamodb-store.ts");
  const store = new DynamoStore({
    ...tableSettings(env),
    credentials: await awsCredentials(env),
    fetch,
    now,
  });
  await store
    .get("login/start/check")
    .catch(asSettingError("TOKENFERRY_TABLE", "If the table is new, run: tokenferry store init"));
  return store;
}

export function asSettingError(setting: string, cure: string): (error: unknown) => never {
  return (error) => {
    throw error instanceof Outage
      ? new SettingError(`${setting} cannot be used. ${error.message} ${cure}`)
      : error;
  };
}

/** From the variables if they are set, and otherwise from wherever the AWS CLI would find them. */
export async function awsCredentials(env: Environment): Promise<AwsAccess["credentials"]> {
  if (variable(env, "AWS_ACCESS_KEY_ID")) {
    const credentials = credentialSettings(env);
    return () => credentials;
  }
  const provider = (await import("@aws-sdk/credential-provider-node")).defaultProvider(awsChainOptions(env));
  await provider().catch((error: unknown) => {
    if (error instanceof ProxyFailure) throw new SettingError(`AWS ${error.message}.`);
    throw new SettingError(
      "Found no AWS credentials. Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE, or run with a role.",
    );
  });
  return async () => {
    const { accessKeyId, secretAccessKey, sessionToken } = await provider();
    return { accessKeyId, secretAccessKey, sessionToken };
  };
}
