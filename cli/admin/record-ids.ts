import { CommandError, usageError } from "../command.ts";
import type { AdminClient } from "./api-client.ts";
import type { Invocation } from "./command-group.ts";

// From the id or name that a person typed to the record that it means.

export const ID_OR_NAME = "ID|NAME";

/** Where the API has a kind of record, and what messages call one. */
export interface Place {
  path: string;
  label: string;
}

export const CONNECTIONS_AT = { path: "/app-connections", label: "app connection" };
export const METHODS_AT = { path: "/methods", label: "method" };
export const CLUSTER_ISSUERS_AT = { path: "/cluster-issuers", label: "cluster issuer" };
export const ADMINS_AT = { path: "/admins", label: "admin" };

export async function idOf(api: AdminClient, { path, label }: Place, idOrName: string): Promise<string> {
  if (/^id:\d+$/.test(idOrName)) return idOrName.slice(3);
  const found = await api.all<{ id: number; name: string }>(path, { q: idOrName, limit: 1000 });
  const named = found.find(({ name }) => name.toLowerCase() === idOrName.toLowerCase())?.id;
  if (!/^\d+$/.test(idOrName)) {
    if (named === undefined) throw new CommandError(`There is no ${label} with that name.`);
    return String(named);
  }
  if (named === undefined || named === Number(idOrName)) return idOrName;
  throw usageError(`That is both an id and the name of ${label} ${named}. For the id, write id:${idOrName}`);
}

/** The path of the record with this id or name. */
export async function pathOf(api: AdminClient, place: Place, idOrName: string): Promise<string> {
  return `${place.path}/${await idOf(api, place, idOrName)}`;
}

/** For a flag or field that is named for an id. There, digits are always one, whatever a record is called. */
export async function givenId(api: AdminClient, place: Place, given: unknown): Promise<unknown> {
  const isName = typeof given === "string" && !/^\s*\d*(\.0+)?\s*$/.test(given);
  return isName ? Number(await idOf(api, place, given.trim())) : given;
}

/** The method that either of `--method` and `--method-id` names. */
export async function methodIdIn({
  api,
  options: { method, method_id },
}: Invocation): Promise<string | undefined> {
  if (method !== undefined && method_id !== undefined)
    throw usageError("Give --method or --method-id, not both.");
  if (method !== undefined) return idOf(api, METHODS_AT, method);
  return method_id && String(await givenId(api, METHODS_AT, method_id));
}

export const METHOD_OPTIONS = { method: ID_OR_NAME, "method-id": ID_OR_NAME };
