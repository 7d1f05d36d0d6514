import { type Environment, variable } from "../shared/util/environment.ts";

/** The name of the first of these variables that is set. */
export function firstSet(env: Environment, names: readonly string[]): string | undefined {
  return names.find((name) => variable(env, name) !== undefined);
}

export function firstValue(env: Environment, names: readonly string[]): string | undefined {
  return names.map((name) => variable(env, name)).find(Boolean);
}
