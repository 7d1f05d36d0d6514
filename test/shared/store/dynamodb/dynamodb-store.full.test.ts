import { randomUUID } from "node:crypto";
import { DeleteItemCommand, GetItemCommand, PutItemCommand, paginateQuery } from "@aws-sdk/client-dynamodb";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { nodeFetch } from "../../../../functions/runtime/node/fetch.ts";
import type { Store } from "../../../../shared/store/store.ts";
import { botocoreComplaints } from "../../../support/botocore.ts";
import { createClock } from "../../../support/clock.ts";
import { startDynamoDb } from "../../../support/dynamodb.ts";
import { awsError } from "../../../support/kms.ts";
import { declareStoreContract } from "../contract.ts";

const MIB = 1024 * 1024;
const everyCall = [];
let dynamo: Awaited<ReturnType<typeof startDynamoDb>>;
let table: string;
let store: Store;

/** A store whose calls are listed in `actions`. `intercept(action, send)` stands between it and the table. */
function watchedStore(intercept = (_action, send) => send(), options = {}) {
  const actions: string[] = [];
  const fetch = async (url, init) => {
    const action = init.headers["x-amz-target"].split(".")[1];
    actions.push(action);
    if (init.body.length < 10_000) everyCall.push({ action, input: JSON.parse(init.body) });
    return intercept(action, () => nodeFetch(url, init));
  };
  return Object.assign(dynamo.openStore(table, { fetch, ...options }), { actions });
}

/** Hands the first call of one action to `fault`, and lets all others through. */
function onFirst(action: string, fault) {
  let isDone = false;
  return (current: string, send) => {
    if (isDone || current !== action) return send();
    isDone = true;
    return fault(send);
  };
}

function loseAnswer(meanwhile = () => undefined) {
  return async (send) => {
    await (await send()).text();
    await meanwhile();
    throw new Error("The connection was reset.");
  };
}

function cancelled(...codes: string[]) {
  const CancellationReasons = codes.map((Code) => ({ Code }));
  return Response.json({ __type: "x#TransactionCanceledException", CancellationReasons }, { status: 400 });
}

const newFolder = () => `config/t-${randomUUID()}`;
const textOf = (bytes: number, unit = "x") => unit.repeat(Math.ceil(bytes / Buffer.byteLength(unit)));

async function itemsIn(folder: string) {
  const items = [];
  const query = {
    TableName: table,
    KeyConditionExpression: "pk = :pk",
    ExpressionAttributeValues: { ":pk": { S: folder } },
  };
  for await (const page of paginateQuery({ client: dynamo.sdk }, query)) items.push(...page.Items);
  return items;
}

beforeAll(async () => {
  dynamo = await startDynamoDb();
  table = await dynamo.createTable();
  store = watchedStore();
});

afterAll(() => dynamo?.stop());

describe("the store contract", () => declareStoreContract(() => store));

describe("beside AWS's own client", () => {
  it("writes the folder as the partition key and the name as the sort key", async () => {
    await store.commit([{ key: "login/deep/folder/name", value: "v", expiresAt: 4_000_000_000 }]);
    const Key = { pk: { S: "login/deep/folder" }, sk: { S: "name" } };
    expect((await dynamo.sdk.send(new GetItemCommand({ TableName: table, Key }))).Item).toEqual({
      ...Key,
      value: { S: "v" },
      revision: { S: (await store.get("login/deep/folder/name")).revision },
      expires_at: { N: "4000000000" },
    });
  });

  it("reads what that client wrote, and holds conditions against it", async () => {
    const folder = newFolder();
    const Item = { pk: { S: folder }, sk: { S: "a" }, value: { S: "theirs" }, revision: { S: "r1" } };
    await dynamo.sdk.send(new PutItemCommand({ TableName: table, Item }));
    expect(await store.get(`${folder}/a`)).toMatchObject({ value: "theirs", revision: "r1" });
    expect(await store.commit([{ key: `${folder}/a`, value: "ours", expect: null }])).toBe(false);
    expect(await store.commit([{ key: `${folder}/a`, value: "ours", expect: "r1" }])).toBe(true);
  });
});

describe("small values", () => {
  it("cost one call each", async () => {
    const counted = watchedStore();
    const [a, b] = [`${newFolder()}/a`, `${newFolder()}/b`];
    await counted.commit([{ key: a, value: "1", expect: null }]);
    await counted.commit([{ key: a, value: "2", expect: null }]);
    await counted.commit([a, b].map((key) => ({ key, value: "3" })));
    await counted.get(a);
    await counted.list(a, { limit: 10 });
    expect(counted.actions).toEqual(["PutItem", "PutItem", "TransactWriteItems", "GetItem", "Query"]);
  });

  it("are listed past DynamoDB's 1 MB pages", async () => {
    const folder = newFolder();
    const keys = [..."abcdefgh"].map((name) => `${folder}/${name}`);
    for (const key of keys) await store.commit([{ key, value: textOf(300_000) }]);
    const list = async (page) => (await store.list(`${folder}/`, page)).map(({ key }) => key);
    expect(await list({ limit: 7 })).toEqual(keys.slice(0, 7));
    expect(await list({ limit: 20, after: keys[0] })).toEqual(keys.slice(1));
    expect(await list({ limit: 20, after: `${folder}0` })).toEqual([]);
  });

  it("expire to the millisecond, for a condition on their revision too", async () => {
    const clock = createClock();
    const timed = watchedStore(undefined, { now: clock.now });
    const key = `${newFolder()}/a`;
    const expiresAt = Math.ceil(clock.now() / 1000) + 10;
    await timed.commit([{ key, value: "1", expiresAt }]);
    const { revision } = await timed.get(key);
    clock.advance({ seconds: (expiresAt * 1000 - clock.now() - 1) / 1000 });
    expect(await timed.commit([{ key, value: "2", expect: null }])).toBe(false);
    clock.advance({ seconds: 0.001 });
    expect(await timed.get(key)).toBeUndefined();
    expect(await timed.commit([{ key, value: "2", expect: revision }])).toBe(false);
    expect(await timed.commit([{ key, value: "2", expect: null }])).toBe(true);
  });

  it.each(["", "x".repeat(1025)])("are absent under a name that DynamoDB would refuse", async (name) => {
    expect(await store.get(`config/method/${name}`)).toBeUndefined();
  });
});

describe("large values", () => {
  it("commit together at the largest size, beside 98 small ones, and list whole", async () => {
    const folder = newFolder();
    const values = [textOf(1.1 * MIB, '\\"\u0001'), textOf(2.1 * MIB, "aé€😀"), ...Array(98).fill("small")];
    const writes = values.map((value, n) => ({ key: `${folder}/${100 + n}`, value, expect: null }));
    expect(await store.commit(writes)).toBe(true);
    const entries = await store.list(`${folder}/`, { limit: 200 });
    expect(entries.map(({ value }, n) => value === values[n])).toEqual(Array(100).fill(true));
  });

  it("leave nothing behind when a condition fails", async () => {
    const folder = newFolder();
    const writes = [
      { key: `${folder}/a`, value: textOf(MIB) },
      { key: `${folder}/b`, value: "1", expect: "stale" },
    ];
    expect(await store.commit(writes)).toBe(false);
    expect(await itemsIn(folder)).toEqual([]);
  });

  it.each([
    ["a shorter one", textOf(400_000, "y"), 3],
    ["a small one", "y", 1],
    ["a deletion", null, 0],
  ])("give up their parts when replaced by %s", async (_name, value, itemsLeft) => {
    const folder = newFolder();
    const key = `${folder}/a`;
    await store.commit([{ key, value: textOf(MIB) }]);
    const { revision } = await store.get(key);
    expect(await store.commit([{ key, value, expect: null }])).toBe(false);
    expect(await store.commit([{ key, value, expect: revision }])).toBe(true);
    expect(((await store.get(key))?.value ?? null) === value).toBe(true);
    expect(await itemsIn(folder)).toHaveLength(itemsLeft);
  });

  it("expire with all their parts", async () => {
    const folder = newFolder();
    const expiresAt = Math.floor(Date.now() / 1000) - 5;
    await store.commit([{ key: `${folder}/a`, value: textOf(400_000), expiresAt }]);
    expect((await itemsIn(folder)).map((item) => Number(item.expires_at.N))).toEqual(
      Array(3).fill(expiresAt),
    );
    expect(await store.get(`${folder}/a`)).toBeUndefined();
    expect(await store.commit([{ key: `${folder}/a`, value: "new", expect: null }])).toBe(true);
    expect(await itemsIn(folder)).toHaveLength(1);
  });

  it("keep the old value when a write stops between its parts", async () => {
    const folder = newFolder();
    await store.commit([{ key: `${folder}/a`, value: "old" }]);
    let puts = 0;
    const failing = watchedStore((action, send) =>
      action === "PutItem" && ++puts > 1 ? awsError("InternalServerError", 500) : send(),
    );
    await expect(failing.commit([{ key: `${folder}/a`, value: textOf(MIB) }])).rejects.toMatchObject({
      reason: "store_unavailable",
    });
    expect((await itemsIn(folder)).map(({ value }) => value.S)).toEqual(["old"]);
  });

  it("are read whole when replaced in the middle of the read", async () => {
    const key = `${newFolder()}/a`;
    const next = textOf(MIB, "b");
    await store.commit([{ key, value: textOf(MIB, "a") }]);
    const reader = watchedStore(
      onFirst("GetItem", async (send) => {
        const sent = await send();
        const reply = new Response(await sent.text(), sent);
        await store.commit([{ key, value: next }]);
        return reply;
      }),
    );
    expect((await reader.get(key)).value === next).toBe(true);
  });

  it("leave one whole value after rival writes", async () => {
    const folder = newFolder();
    const values = [..."abcd"].map((letter) => textOf(400_000, letter));
    await Promise.all(values.map((value) => store.commit([{ key: `${folder}/a`, value }])));
    expect(values.includes((await store.get(`${folder}/a`)).value)).toBe(true);
    expect(await itemsIn(folder)).toHaveLength(3);
  });

  it("are an outage, not a shorter value, when a part is gone", async () => {
    const folder = newFolder();
    await store.commit([{ key: `${folder}/a`, value: textOf(400_000) }]);
    const { pk, sk } = (await itemsIn(folder)).at(-1);
    await dynamo.sdk.send(new DeleteItemCommand({ TableName: table, Key: { pk, sk } }));
    await expect(store.get(`${folder}/a`)).rejects.toThrow("is missing");
  });
});

describe("a write whose answer is lost", () => {
  it.each([
    ["a replacement", "PutItem", ["new"]],
    ["a deletion", "TransactWriteItems", [null]],
    ["two writes", "TransactWriteItems", ["new", "other"]],
    ["a large value", "TransactWriteItems", [textOf(400_000)]],
  ])("still succeeds: %s", async (_name, action, values) => {
    const folder = newFolder();
    await store.commit([{ key: `${folder}/0`, value: "old" }]);
    const { revision } = await store.get(`${folder}/0`);
    const unlucky = watchedStore(onFirst(action, loseAnswer()));
    const writes = values.map((value, n) => ({ key: `${folder}/${n}`, value, expect: n ? null : revision }));
    expect(await unlucky.commit(writes)).toBe(true);
    expect(unlucky.actions.filter((name) => name === action)).toHaveLength(2);
    expect(((await store.get(`${folder}/0`))?.value ?? null) === values[0]).toBe(true);
  });

  it("is not applied again over a later change", async () => {
    const [a, b] = [`${newFolder()}/a`, `${newFolder()}/b`];
    const later = () => store.commit([{ key: a, value: "later" }]);
    const unlucky = watchedStore(onFirst("TransactWriteItems", loseAnswer(later)));
    expect(await unlucky.commit([a, b].map((key) => ({ key, value: "first" })))).toBe(true);
    expect((await store.get(a)).value).toBe("later");
  });

  it("is an outage, never false, when a later change hides whether it landed", async () => {
    const key = `${newFolder()}/a`;
    const later = () => store.commit([{ key, value: "later" }]);
    const unlucky = watchedStore(onFirst("PutItem", loseAnswer(later)));
    await expect(unlucky.commit([{ key, value: "first", expect: null }])).rejects.toThrow("may have landed");
  });
});

describe("a busy table", () => {
  const twoWrites = () => ["a", "b"].map((name) => ({ key: `${newFolder()}/${name}`, value: "1" }));

  it.each(["TransactionConflict", "ThrottlingError", "ProvisionedThroughputExceeded"])(
    "is asked again after a cancellation for %s",
    async (code) => {
      const writes = twoWrites();
      const patient = watchedStore(onFirst("TransactWriteItems", () => cancelled("None", code)));
      expect(await patient.commit(writes)).toBe(true);
      expect((await store.get(writes[1].key)).value).toBe("1");
    },
  );

  it.each(["TransactionConflictException", "ThrottlingException"])(
    "still gives a plain false to a put that first met %s",
    async (code) => {
      const key = `${newFolder()}/a`;
      await store.commit([{ key, value: "1" }]);
      const patient = watchedStore(onFirst("PutItem", () => awsError(code)));
      expect(await patient.commit([{ key, value: "2", expect: null }])).toBe(false);
    },
  );

  it("is an outage when the conflicts do not end", async () => {
    const jammed = watchedStore(() => cancelled("TransactionConflict", "None"));
    await expect(jammed.commit(twoWrites())).rejects.toMatchObject({ reason: "store_unavailable" });
  });

  it("is not asked again after a cancellation that would only repeat", async () => {
    const refused = watchedStore(() => cancelled("ValidationError", "None"));
    await expect(refused.commit(twoWrites())).rejects.toMatchObject({ reason: "store_unavailable" });
    expect(refused.actions).toHaveLength(1);
  });
});

it("names a missing table in its outage", async () => {
  await expect(dynamo.openStore("no-such-table").get("config/a/b")).rejects.toThrow("ResourceNotFound");
});

// Last, so that it sees every form of call that the others caused.
it("sends only requests that botocore's model of DynamoDB accepts", async () => {
  expect(new Set(everyCall.map(({ action }) => action))).toEqual(
    new Set(["GetItem", "Query", "PutItem", "DeleteItem", "TransactWriteItems"]),
  );
  expect(botocoreComplaints("dynamodb", everyCall)).toEqual([]);
  expect(botocoreComplaints("dynamodb", [{ action: "GetItem", input: { Table: "t" } }])).toHaveLength(1);
});
