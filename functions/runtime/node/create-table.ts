import {
  CreateTableCommand,
  DescribeContinuousBackupsCommand,
  DescribeTableCommand,
  DescribeTimeToLiveCommand,
  type DynamoDBClient,
  type KeySchemaElement,
  type TableDescription,
  UpdateContinuousBackupsCommand,
  UpdateTimeToLiveCommand,
  waitUntilTableExists,
} from "@aws-sdk/client-dynamodb";
import { TABLE_LAYOUT } from "../../../shared/store/dynamodb/items.ts";
import { sleep } from "../../../shared/util/async.ts";
import { SettingError } from "../../../shared/util/errors.ts";

type FeatureState = "enabled" | "already on" | "not offered by this endpoint";

export interface TableReport {
  isNew: boolean;
  expiry: FeatureState;
  recovery: FeatureState;
}

const KEY_SCHEMA: KeySchemaElement[] = [
  { AttributeName: TABLE_LAYOUT.partitionKey, KeyType: "HASH" },
  { AttributeName: TABLE_LAYOUT.sortKey, KeyType: "RANGE" },
];
const MAX_WAIT_SECONDS = 120;
// How local implementations decline an action that they lack.
const NOT_OFFERED = ["UnknownOperationException", "UnsupportedOperationException"];

/** Creates the store's table, or completes one that exists. It never changes an item. */
export async function ensureTable(client: DynamoDBClient, TableName: string): Promise<TableReport> {
  const isNew = (await describe(client, TableName)) === undefined && (await create(client, TableName));
  await waitUntilTableExists(
    { client, minDelay: 1, maxDelay: 5, maxWaitTime: MAX_WAIT_SECONDS },
    { TableName },
  );
  if (!hasOurKeys(await describe(client, TableName))) {
    throw new SettingError(
      `The table ${TableName} exists with other keys than the strings ${TABLE_LAYOUT.partitionKey} and ${TABLE_LAYOUT.sortKey}. Choose another name.`,
    );
  }
  return {
    isNew,
    expiry: await enableExpiry(client, TableName).catch(unlessNotOffered),
    recovery: await enableRecovery(client, TableName).catch(unlessNotOffered),
  };
}

async function describe(client: DynamoDBClient, TableName: string): Promise<TableDescription | undefined> {
  try {
    return (await client.send(new DescribeTableCommand({ TableName }))).Table;
  } catch (error) {
    if (codeOf(error) === "ResourceNotFoundException") return undefined;
    throw error;
  }
}

/** False when another run came first. */
async function create(client: DynamoDBClient, TableName: string): Promise<boolean> {
  const command = new CreateTableCommand({
    TableName,
    KeySchema: KEY_SCHEMA,
    AttributeDefinitions: KEY_SCHEMA.map(({ AttributeName }) => ({ AttributeName, AttributeType: "S" })),
    BillingMode: "PAY_PER_REQUEST",
    DeletionProtectionEnabled: true,
  });
  try {
    await client.send(command);
    return true;
  } catch (error) {
    if (codeOf(error) === "ResourceInUseException") return false;
    throw error;
  }
}

function hasOurKeys({ KeySchema = [], AttributeDefinitions = [] }: TableDescription = {}): boolean {
  return KEY_SCHEMA.every(
    ({ AttributeName, KeyType }) =>
      KeySchema.some((key) => key.AttributeName === AttributeName && key.KeyType === KeyType) &&
      AttributeDefinitions.some(
        (field) => field.AttributeName === AttributeName && field.AttributeType === "S",
      ),
  );
}

async function enableExpiry(client: DynamoDBClient, TableName: string): Promise<FeatureState> {
  const { TimeToLiveDescription: current } = await client.send(new DescribeTimeToLiveCommand({ TableName }));
  if (current?.TimeToLiveStatus === "ENABLED" || current?.TimeToLiveStatus === "ENABLING") {
    if (current.AttributeName === TABLE_LAYOUT.expiry) return "already on";
    throw new SettingError(
      `The table ${TableName} expires items by ${current.AttributeName}, not ${TABLE_LAYOUT.expiry}. Choose another name.`,
    );
  }
  const TimeToLiveSpecification = { Enabled: true, AttributeName: TABLE_LAYOUT.expiry };
  await client.send(new UpdateTimeToLiveCommand({ TableName, TimeToLiveSpecification }));
  return "enabled";
}

async function enableRecovery(client: DynamoDBClient, TableName: string): Promise<FeatureState> {
  const { ContinuousBackupsDescription: current } = await client.send(
    new DescribeContinuousBackupsCommand({ TableName }),
  );
  if (current?.PointInTimeRecoveryDescription?.PointInTimeRecoveryStatus === "ENABLED") return "already on";
  const PointInTimeRecoverySpecification = { PointInTimeRecoveryEnabled: true };
  for (let waited = 0; ; waited++) {
    try {
      await client.send(new UpdateContinuousBackupsCommand({ TableName, PointInTimeRecoverySpecification }));
      return "enabled";
    } catch (error) {
      // A new table is active a little before its backups are.
      if (codeOf(error) !== "ContinuousBackupsUnavailableException" || waited === MAX_WAIT_SECONDS)
        throw error;
    }
    await sleep(1000);
  }
}

function unlessNotOffered(error: unknown): FeatureState {
  if (NOT_OFFERED.includes(codeOf(error))) return "not offered by this endpoint";
  throw error;
}

function codeOf(error: unknown): string {
  return error instanceof Error ? error.name : "";
}
