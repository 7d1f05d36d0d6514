import { DurableObject } from "cloudflare:workers";
import { KvObject } from "../../../shared/store/kv/object.ts";
import type { Found, ObjectCalls, ObjectPage } from "../../../shared/store/kv/ports.ts";
import type { Entry, PageRequest, Write } from "../../../shared/store/store.ts";
import { type Bindings, configObjectId, requiredBinding } from "./bindings.ts";
import { logToConsole } from "./log.ts";

/** The Durable Object. Only the methods of this class can be called from a Worker. */
export class StoreObject extends DurableObject<Bindings> implements ObjectCalls {
  readonly #object = new KvObject({
    configId: this.ctx.id.equals(configObjectId(this.env)) ? this.ctx.id.toString() : undefined,
    storage: this.ctx.storage,
    kv: requiredBinding(this.env, "TOKENFERRY_KV"),
    now: Date.now,
    log: logToConsole,
  });

  read(key: string): Promise<Entry | undefined> {
    return this.#object.read(key);
  }

  existing(keys: string[], maxCharacters?: number): Promise<Found[]> {
    return this.#object.existing(keys, maxCharacters);
  }

  page(prefix: string, page: PageRequest): Promise<ObjectPage> {
    return this.#object.page(prefix, page);
  }

  commit(writes: Write[]): Promise<string | undefined | null> {
    return this.#object.commit(writes);
  }

  fillKv(): Promise<string | undefined> {
    return this.#object.fillKv();
  }

  override alarm(): Promise<void> {
    return this.#object.alarm();
  }
}
