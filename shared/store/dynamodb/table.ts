import { type AwsAccess, AwsError, type AwsService, callAws } from "../../net/aws-call.ts";
import { backOff } from "../../util/async.ts";
import type { JsonObject } from "../../util/json.ts";
import { type Item, type ItemKey, PARTS_START } from "./items.ts";
import { isDynamoDbReply } from "./replies.ts";

export interface TableOptions extends AwsAccess {
  table: string;
  region: string;
  /** Default: the region's own. */
  endpoint?: string | undefined;
}

type Condition = {
  ConditionExpression: string;
  ExpressionAttributeValues?: JsonObject | undefined;
};

export type Operation = Condition & ({ Item: Item } | { Key: ItemKey });

/** An operation whose condition failed, and the item that it found. */
interface Rejection {
  index: number;
  found: Item | undefined;
}

export interface WriteResult {
  /** Empty when the write was applied. */
  rejections: Rejection[];
  /** An earlier attempt got no answer, so it may be what the last one found in its way. */
  mayHaveLanded: boolean;
}

type CancellationReason = { Code?: string; Item?: Item };

/** An item holds 400 KB, which JSON's escapes can make six times as long. */
const MAX_ITEM_REPLY_BYTES = 2.5 * 1024 * 1024;
/** A page holds 1 MB and one more item, and a cancelled transaction shows each item that was in its way. */
const MAX_LIST_REPLY_BYTES = 16 * 1024 * 1024;
const BUSY_DEADLINE_MS = 4000;
const BUSY = /TransactionConflict|Throttl|ThroughputExceeded|RequestLimitExceeded/;

/** The calls that the store makes. Every read is consistent. */
export class Table {
  readonly #name: string;
  readonly #service: AwsService;
  readonly #listingService: AwsService;

  constructor({ table, region, endpoint, fetch, credentials }: TableOptions) {
    this.#name = table;
    this.#service = {
      name: "DynamoDB",
      signingName: "dynamodb",
      targetPrefix: "DynamoDB_20120810",
      jsonVersion: "1.0",
      outage: "store_unavailable",
      maxReplyBytes: MAX_ITEM_REPLY_BYTES,
      isOwnReply: isDynamoDbReply,
      region,
      endpoint,
      fetch,
      credentials,
    };
    this.#listingService = { ...this.#service, maxReplyBytes: MAX_LIST_REPLY_BYTES };
  }

  async get(Key: ItemKey): Promise<Item | undefined> {
    return (await this.#call("GetItem", { Key, ConsistentRead: true })).Item as Item | undefined;
  }

  /** One page of the names that start with `prefix.sk`. It may be short, or empty, and still have a `next`. */
  async query(
    { pk, sk }: ItemKey,
    after: ItemKey | undefined,
    limit: number,
  ): Promise<{ items: Item[]; next: ItemKey | undefined }> {
    const { Items = [], LastEvaluatedKey } = await callAws(this.#listingService, "Query", {
      TableName: this.#name,
      KeyConditionExpression: `pk = :pk AND ${sk.S ? "begins_with(sk, :sk)" : "sk < :sk"}`,
      ExpressionAttributeValues: { ":pk": pk, ":sk": { S: sk.S || PARTS_START } },
      ExclusiveStartKey: after,
      Limit: limit,
      ConsistentRead: true,
    });
    return { items: Items as Item[], next: LastEvaluatedKey as ItemKey | undefined };
  }

  /** Patient, because the parts of one value can use up a partition's writes for a second or two. */
  async putPart(part: Item): Promise<void> {
    await whileBusy(() => this.#call("PutItem", { Item: part }));
  }

  async deletePart(Key: ItemKey): Promise<void> {
    await whileBusy(() => this.#call("DeleteItem", { Key }));
  }

  /** Half the cost of a transaction, but DynamoDB cannot tell its retry from a new write. */
  async put(operation: Operation): Promise<WriteResult> {
    let unanswered = 0;
    const fetch: AwsService["fetch"] = async (url, init) => {
      unanswered++;
      const response = await this.#service.fetch(url, init);
      if (response.status >= 400 && response.status < 500) unanswered--;
      return response;
    };
    try {
      await whileBusy(() => callAws({ ...this.#service, fetch }, "PutItem", this.#conditional(operation)));
      return { rejections: [], mayHaveLanded: false };
    } catch (error) {
      if (!(error instanceof AwsError && error.code === "ConditionalCheckFailedException")) throw error;
      const found = error.reply.Item as Item | undefined;
      return { rejections: [{ index: 0, found }], mayHaveLanded: unanswered > 0 };
    }
  }

  async transact(operations: Operation[]): Promise<WriteResult> {
    const TransactItems = operations.map((operation) => ({
      ["Item" in operation ? "Put" : "Delete"]: this.#conditional(operation),
    }));
    return whileBusy(async () => {
      try {
        // With the token, DynamoDB answers the retry of a transaction that landed with success.
        const input = { TransactItems, ClientRequestToken: crypto.randomUUID() };
        await callAws(this.#listingService, "TransactWriteItems", input);
        return { rejections: [], mayHaveLanded: false };
      } catch (error) {
        const rejections = cancellationReasons(error).flatMap(({ Code, Item: found }, index) =>
          Code === "ConditionalCheckFailed" ? [{ index, found }] : [],
        );
        if (rejections.length === 0) throw error;
        return { rejections, mayHaveLanded: false };
      }
    });
  }

  #conditional(operation: Operation): JsonObject {
    return { TableName: this.#name, ...operation, ReturnValuesOnConditionCheckFailure: "ALL_OLD" };
  }

  #call(action: string, input: JsonObject): Promise<JsonObject> {
    return callAws(this.#service, action, { TableName: this.#name, ...input });
  }
}

/** Repeats a write that DynamoDB turned away, unapplied, because of other traffic. */
async function whileBusy<Result>(write: () => Promise<Result>): Promise<Result> {
  const deadline = performance.now() + BUSY_DEADLINE_MS;
  for (let attempt = 1; ; attempt++) {
    try {
      return await write();
    } catch (error) {
      if (!isBusy(error) || performance.now() > deadline) throw error;
    }
    await backOff(attempt, 15, 500);
  }
}

function isBusy(error: unknown): boolean {
  if (!(error instanceof AwsError)) return false;
  return BUSY.test(error.code) || cancellationReasons(error).some(({ Code }) => BUSY.test(Code ?? ""));
}

function cancellationReasons(error: unknown): CancellationReason[] {
  const reasons = error instanceof AwsError ? error.reply.CancellationReasons : undefined;
  return Array.isArray(reasons) ? reasons : [];
}
