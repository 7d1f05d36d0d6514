import { isObject, type JsonObject } from "./json.ts";

/** RFC 7396: objects merge, null removes, anything else replaces. */
export function mergePatch(target: unknown, patch: unknown): unknown {
  if (!isObject(patch)) return patch;
  // A Map, so that a field named __proto__ stays a field.
  const merged = new Map(isObject(target) ? Object.entries(target) : []);
  for (const [name, value] of Object.entries(patch)) {
    if (value === null) merged.delete(name);
    else merged.set(name, mergePatch(merged.get(name), value));
  }
  return Object.fromEntries(merged);
}

/** The merge patch that gives `wanted`: it also removes whatever that leaves out. */
export function replacing(current: unknown, wanted: JsonObject): JsonObject {
  const old = isObject(current) ? current : {};
  const patches = Object.entries(wanted).map(([name, value]) => [
    name,
    isObject(value) ? replacing(old[name], value) : value,
  ]);
  return Object.fromEntries([...Object.keys(old).map((name) => [name, null]), ...patches]);
}
