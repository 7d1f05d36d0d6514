import { DatabaseSync } from "node:sqlite";
import { KvStore } from "../../../../shared/store/kv/kv-store.ts";
import { KvObject } from "../../../../shared/store/kv/object.ts";
import { sharePendingTasks } from "../../../../shared/util/async.ts";
import { createClock } from "../../../support/clock.ts";
import { createKv } from "../../../support/kv.ts";

/** The platform retries an alarm that throws six times, 2 s later and then twice as late each time. */
const ALARM_RETRIES = 6;

/** While `refusesWrites` is set, every write throws, as it does once a plan's daily rows are used up. */
function createStorage() {
  const database = new DatabaseSync(":memory:");
  function beginWrite() {
    if (storage.refusesWrites) throw new Error("Exceeded allowed rows written");
    storage.writes++;
  }
  const storage = {
    refusesWrites: false,
    writes: 0,
    alarmAt: undefined,
    ringsAt: undefined,
    retries: 0,
    sql: {
      exec(query: string, ...bindings) {
        const created = /^\s*CREATE \w+ IF NOT EXISTS (\w+)/.exec(query)?.[1];
        const isNew = created && !database.prepare("SELECT 1 FROM sqlite_schema WHERE name = ?").get(created);
        if (isNew || /^\s*(INSERT|UPDATE|DELETE)/.test(query)) beginWrite();
        const values = bindings.map((value) => (value instanceof ArrayBuffer ? Buffer.from(value) : value));
        const rows = database.prepare(query).all(...values);
        return { toArray: () => rows };
      },
    },
    transactionSync: (work) => work(),
    getAlarm: async () => storage.alarmAt ?? null,
    async setAlarm(time: number) {
      beginWrite();
      Object.assign(storage, { alarmAt: time, ringsAt: time, retries: 0 });
    },
    /** Returns what puts the tables and the alarm back as they are now. */
    bookmark() {
      const { alarmAt, ringsAt } = storage;
      const tables = database.prepare("SELECT name FROM sqlite_schema WHERE type = 'table'").all();
      const saved = tables.map(({ name }) => [name, database.prepare(`SELECT * FROM ${name}`).all()]);
      return () => {
        for (const [name, rows] of saved) {
          database.exec(`DELETE FROM ${name}`);
          for (const values of rows.map(Object.values))
            database.prepare(`INSERT INTO ${name} VALUES (${values.map(() => "?")})`).run(...values);
        }
        Object.assign(storage, { alarmAt, ringsAt });
      };
    },
  };
  return storage;
}

/**
 * The store's logic over Node's SQLite, on a clock that the test moves: for what takes minutes in workerd.
 * `objectCalls` lists the calls to objects, and `fault(method, call)` can stand in for each. Objects and
 * instances are bound to the `kv` and `configId` that the world has when they start.
 */
export function createKvWorld(otherClock = undefined) {
  const clock = createClock();
  const now = otherClock ?? clock.now;
  const logs = [];
  const log = (entry) => logs.push(entry);
  const storages = new Map();
  const objects = new Map();

  function running(name: string) {
    if (!storages.has(name)) storages.set(name, createStorage());
    const configId = name === "config" ? world.configId : undefined;
    const ports = { configId, storage: storages.get(name), kv: world.kv, now, log };
    if (!objects.has(name)) objects.set(name, new KvObject(ports));
    return objects.get(name);
  }

  function objectNamed(name: string) {
    const stubOf =
      (method: string) =>
      async (...args) => {
        world.objectCalls.push(`${name} ${method}`);
        const call = () => running(name)[method](...args);
        return world.fault ? world.fault(method, call) : call();
      };
    return new Proxy({}, { get: (_target, method: string) => stubOf(method) });
  }

  async function ringDueAlarms() {
    for (const [name, storage] of storages) {
      while (storage.ringsAt <= now()) {
        const { alarmAt, retries } = storage;
        Object.assign(storage, { alarmAt: undefined, ringsAt: undefined });
        await running(name)
          .alarm()
          .catch(() => {
            // After the last retry, the alarm still reads as set.
            const ringsAt = retries < ALARM_RETRIES ? now() + 2000 * 2 ** retries : undefined;
            Object.assign(storage, { alarmAt, ringsAt, retries: retries + 1 });
          });
      }
    }
  }

  const world = {
    kv: createKv(now),
    configId: "first-object",
    logs,
    now,
    storages,
    objectCalls: [],
    fault: undefined,
    newInstance: (ports = {}) =>
      new KvStore({
        kv: world.kv,
        configId: world.configId,
        objectNamed,
        now,
        log,
        coalesce: sharePendingTasks(),
        ...ports,
      }),
    restartObjects: () => objects.clear(),
    eventsLogged: (name: string) => logs.filter(({ event }) => event === name),
    /** Moves the clock a second at a time, and rings the alarms on the way. */
    async pass(seconds: number) {
      await ringDueAlarms();
      for (let passed = 0; passed < seconds; passed++) {
        clock.advance({ seconds: 1 });
        await ringDueAlarms();
      }
    },
  };
  return world;
}

export const replica = async (store, key: string) => (await store.get(key, "replica"))?.value;
