import { CONFIG_OBJECT } from "../../../shared/store/kv/layout.ts";
import type { ObjectCalls } from "../../../shared/store/kv/ports.ts";
import type { Environment } from "../../../shared/util/environment.ts";
import { SettingError } from "../../../shared/util/errors.ts";

/** What wrangler.toml binds, beside the vars and secrets. */
export interface Bindings {
  TOKENFERRY_KV?: KVNamespace;
  TOKENFERRY_OBJECTS?: DurableObjectNamespace<ObjectCalls & Rpc.DurableObjectBranded>;
}

/** The vars and secrets, as text: a TOML file can also give a boolean, a number or a list. */
export function settingsOf(bindings: Bindings): Environment {
  const isSetting = (value: unknown): boolean =>
    Array.isArray(value) || ["string", "boolean", "number"].includes(typeof value);
  const settings = Object.entries(bindings).filter(([, value]) => isSetting(value));
  return Object.fromEntries(settings.map(([name, value]) => [name, String(value)]));
}

export function configObjectId(bindings: Bindings): DurableObjectId {
  return requiredBinding(bindings, "TOKENFERRY_OBJECTS").idFromName(CONFIG_OBJECT);
}

export function requiredBinding<Name extends keyof Bindings>(
  bindings: Bindings,
  name: Name,
): NonNullable<Bindings[Name]> {
  const binding = bindings[name];
  if (!binding || typeof binding === "string") {
    throw new SettingError(`${name} is not bound. Bind it as wrangler.toml does, or set TOKENFERRY_TABLE.`);
  }
  return binding;
}
