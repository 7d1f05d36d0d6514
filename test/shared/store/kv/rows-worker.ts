import { DurableObject } from "cloudflare:workers";
import { Recorder } from "../../../../shared/activity/recorder.ts";
import { CheckTrail } from "../../../../shared/policy/checks.ts";
import { KvStore } from "../../../../shared/store/kv/kv-store.ts";
import { KvObject } from "../../../../shared/store/kv/object.ts";
import { put } from "../../../../shared/store/record-io.ts";
import { sharePendingTasks } from "../../../../shared/util/async.ts";

/**
 * Recorders and the store's logic over a real object's SQLite, on a clock of their own. It adds up workerd's
 * `rowsWritten`, and one row for each alarm that is set, as Cloudflare bills it. The one object plays all 64.
 */
class StoreObject extends DurableObject {
  time = Date.now();
  rows = 0;
  alarmAt = null;

  storage = {
    sql: {
      exec: (...args) => {
        const cursor = this.ctx.storage.sql.exec(...args);
        const rows = cursor.toArray();
        this.rows += cursor.rowsWritten;
        return { toArray: () => rows };
      },
    },
    transactionSync: (work) => this.ctx.storage.transactionSync(work),
    getAlarm: async () => this.alarmAt,
    setAlarm: async (time) => {
      this.rows++;
      this.alarmAt = time;
    },
  };
  now = () => this.time;
  restart = () => new KvObject({ storage: this.storage, now: this.now, log() {} });
  object = this.restart();
  ports = { now: this.now, coalesce: sharePendingTasks(), objectNamed: () => this.object };
  store = new KvStore(this.ports);

  /** Each step is `{ refusal }` or `{ key }`, on a new instance. Gives the rows written. */
  async play({ steps, times, everySeconds }) {
    const before = this.rows;
    for (let n = 0; n < times; n++) {
      for (const { refusal, key } of steps) await (key ? this.storeKeys(key) : this.refuse(refusal, n));
      this.time += everySeconds * 1000;
      if (n % 100 === 0) this.object = this.restart();
      while (this.alarmAt !== null && this.alarmAt <= this.time) {
        this.alarmAt = null;
        await this.object.alarm();
      }
    }
    return this.rows - before;
  }

  storeKeys(key) {
    const expiresAt = Math.floor(this.time / 1000) + 86_400;
    return this.store
      .commit([put(key, { keys: [], fetchedAt: this.time }, { expiresAt })])
      .catch(() => undefined);
  }

  refuse({ firstId, methods = 1, verified }, n) {
    const findings = {
      method: { id: firstId + (n % methods) },
      trail: Object.assign(new CheckTrail(), { verified }),
    };
    const recorder = new Recorder({ ...this.ports, store: this.store });
    return recorder.record(crypto.randomUUID(), { outcome: "refused", reason: "rules" }, findings);
  }
}

export { StoreObject };

export default {
  async fetch(request, env) {
    const { name, ...scene } = await request.json();
    return Response.json(await env.TOKENFERRY_OBJECTS.getByName(name).play(scene));
  },
};
