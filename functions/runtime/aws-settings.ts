import type { AwsCredentials } from "../../shared/net/aws-call.ts";
import { KMS_KEY_ARN } from "../../shared/signing/kms-key.ts";
import { type Environment, variable } from "../../shared/util/environment.ts";
import { SettingError } from "../../shared/util/errors.ts";
import { requiredSetting } from "./settings.ts";

export interface KmsSettings {
  arns: string[];
  endpoint: string | undefined;
}

export interface TableSettings {
  table: string;
  region: string;
  endpoint: string | undefined;
}

export function kmsSettings(env: Environment): KmsSettings {
  const arns = requiredSetting(env, "TOKENFERRY_KMS_KEY_IDS", "the signing keys' ARNs, oldest first")
    .split(/[\s,]+/)
    .filter(Boolean);
  if (arns.length === 0 || !arns.every((arn) => KMS_KEY_ARN.test(arn)) || new Set(arns).size < arns.length) {
    throw new SettingError(
      "TOKENFERRY_KMS_KEY_IDS must list each key's ARN once (arn:aws:kms:<region>:<account>:key/<id>), with commas between. An alias will not do: it can be pointed at another key.",
    );
  }
  return { arns, endpoint: endpointSetting(env, "TOKENFERRY_KMS_ENDPOINT") };
}

export function tableSettings(env: Environment): TableSettings {
  const table = requiredSetting(env, "TOKENFERRY_TABLE", "the DynamoDB table's name");
  if (!/^[\w.-]{3,255}$/.test(table))
    throw new SettingError("TOKENFERRY_TABLE must be a DynamoDB table's name, not its ARN.");
  const region = variable(env, "AWS_REGION") ?? variable(env, "AWS_DEFAULT_REGION");
  if (!region || !/^[a-z0-9-]+$/.test(region))
    throw new SettingError("AWS_REGION must be the table's region, such as eu-west-1.");
  return { table, region, endpoint: endpointSetting(env, "TOKENFERRY_DYNAMODB_ENDPOINT") };
}

export function credentialSettings(env: Environment): AwsCredentials {
  return {
    accessKeyId: requiredSetting(env, "AWS_ACCESS_KEY_ID", "an AWS access key's id"),
    secretAccessKey: requiredSetting(env, "AWS_SECRET_ACCESS_KEY", "that access key's secret"),
    sessionToken: variable(env, "AWS_SESSION_TOKEN"),
  };
}

function endpointSetting(env: Environment, name: string): string | undefined {
  const value = variable(env, name);
  if (value !== undefined && !(/^https?:\/\//.test(value) && URL.canParse(value))) {
    throw new SettingError(`${name} must be a URL that starts with https:// or http://`);
  }
  return value;
}
