import { DynamoDBClient, DynamoDBServiceException } from "@aws-sdk/client-dynamodb";
import { defaultProvider } from "@aws-sdk/credential-provider-node";
import { tableSettings } from "../functions/runtime/aws-settings.ts";
import { ensureTable } from "../functions/runtime/node/create-table.ts";
import { ProxyFailure } from "../outbound/proxy.ts";
import { awsChainOptions, ProxyAgent } from "../outbound/proxy-agent.ts";
import { SettingError } from "../shared/util/errors.ts";
import { type Command, CommandError, EXIT, readArguments, usageError } from "./command.ts";

const HELP = `Creates the DynamoDB table, with deletion protection, expiry and point-in-time recovery.
It is safe to run again. Credentials come from where the AWS CLI finds them. sst deploy makes its own table.

Usage: tokenferry store init [options]

  --table NAME    The table (default TOKENFERRY_TABLE)
  --region NAME   Its region (default AWS_REGION)
  --endpoint URL  Another endpoint, such as DynamoDB Local (default TOKENFERRY_DYNAMODB_ENDPOINT)

Example:
  tokenferry store init --table tokenferry --region eu-west-1`;

const FLAGS = {
  table: { type: "string" },
  region: { type: "string" },
  endpoint: { type: "string" },
} as const;

export const run: Command = async (args) => {
  const { values, positionals } = readArguments(args, FLAGS, HELP, 1);
  if (positionals[0] !== "init") throw usageError("The only store command is init. See --help.");
  const { env } = process;
  const { table, region, endpoint } = tableSettings({
    ...env,
    TOKENFERRY_TABLE: values.table ?? env.TOKENFERRY_TABLE,
    AWS_REGION: values.region ?? env.AWS_REGION,
    TOKENFERRY_DYNAMODB_ENDPOINT: values.endpoint ?? env.TOKENFERRY_DYNAMODB_ENDPOINT,
  });

  const requestHandler = {
    connectionTimeout: 5000,
    requestTimeout: 30_000,
    throwOnRequestTimeout: true,
    httpsAgent: new ProxyAgent(env),
  };
  const client = new DynamoDBClient({
    region,
    endpoint,
    requestHandler,
    credentials: defaultProvider(awsChainOptions(env)),
  });
  try {
    const { isNew, expiry, recovery } = await ensureTable(client, table);
    console.log(`Table ${table} in ${region}: ${isNew ? "created" : "already there"}`);
    console.log(`Expiry (TTL): ${expiry}`);
    console.log(`Point-in-time recovery: ${recovery}`);
    return EXIT.ok;
  } catch (error) {
    throw error instanceof SettingError ? error : explain(error as NodeJS.ErrnoException);
  } finally {
    client.destroy();
  }
};

/** By code alone: AWS's text for a bad signature quotes the session token. */
function explain(error: NodeJS.ErrnoException): CommandError {
  if (error instanceof ProxyFailure) return new CommandError(`AWS ${error.message}.`, EXIT.unavailable);
  if (error.name === "CredentialsProviderError")
    return usageError("Found no AWS credentials. Set AWS_PROFILE, or AWS_ACCESS_KEY_ID and its secret.");
  if (error instanceof DynamoDBServiceException && error.$fault === "client") {
    return new CommandError(
      `DynamoDB declined (${error.name}). docs/deploy/dynamodb-table.md lists the permissions that this command needs.`,
    );
  }
  return new CommandError(
    `DynamoDB is unavailable (${error.code ?? error.name}). It is safe to run this again.`,
    EXIT.unavailable,
  );
}
