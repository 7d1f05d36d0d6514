import { StoreObject as Counted } from "../../../../functions/runtime/worker/store-object.ts";

export { default } from "../../../../functions/runtime/worker/index.ts";

/** The real object, which also logs each call that the configuration object takes. */
class StoreObject extends Counted {}

for (const method of ["read", "existing", "page", "commit", "fillKv"]) {
  StoreObject.prototype[method] = function (...args) {
    if (this.ctx.id.equals(this.env.TOKENFERRY_OBJECTS.idFromName("config")))
      console.log(JSON.stringify({ event: "config_called", method }));
    return Counted.prototype[method].apply(this, args);
  };
}

export { StoreObject };
