import { watchRunningTasks } from "../../../../functions/runtime/worker/coalesce.ts";
import { logToConsole } from "../../../../functions/runtime/worker/log.ts";
import { KvStore } from "../../../../shared/store/kv/kv-store.ts";

export { StoreObject } from "../../../../functions/runtime/worker/store-object.ts";

let store: KvStore;

/** Lets a test in Node call the store inside workerd. */
export default {
  async fetch(request, env) {
    store ??= new KvStore({
      kv: env.TOKENFERRY_KV,
      configId: env.TOKENFERRY_OBJECTS.idFromName("config").toString(),
      objectNamed: (name) => env.TOKENFERRY_OBJECTS.getByName(name),
      now: Date.now,
      coalesce: watchRunningTasks(),
      log: logToConsole,
    });
    const { method, args } = await request.json();
    return Response.json({ result: await store[method](...args) });
  },
};
