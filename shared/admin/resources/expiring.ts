import { identityType } from "../../identity/registry.ts";
import type { Method } from "../../model/configuration.ts";
import type { Services } from "../../services.ts";
import { readAll, scan } from "../../store/record-io.ts";
import { DAY_MS } from "../../util/time.ts";
import { ADMINS } from "../access/access-records.ts";
import { BLOCKS } from "./blocks.ts";

export const EXPIRY_WARNING_DAYS = 30;

/** Something that stops working, or stops holding, on a known date. */
export interface Expiring {
  kind: "method" | "admin" | "block";
  id: number;
  name: string;
  what: string;
  atMs: number;
}

function isNear({ atMs }: Pick<Expiring, "atMs">, { now }: Services): boolean {
  return atMs < now() + EXPIRY_WARNING_DAYS * DAY_MS;
}

/** With what has expired already, since the method still depends on it. */
export async function expiringIn(method: Method, services: Services): Promise<Expiring[]> {
  const { id, name, type, disabled } = method;
  const all = disabled ? [] : ((await identityType(type).saveChecks.expiries?.(method, services)) ?? []);
  return all
    .filter((expiry) => isNear(expiry, services))
    .map((expiry) => ({ kind: "method", id, name, ...expiry }));
}

export async function expiringAdminsAndBlocks(services: Services): Promise<Expiring[]> {
  const found: Expiring[] = [];
  const add = (expires_at: string | null, about: Omit<Expiring, "atMs">): void => {
    const atMs = Date.parse(expires_at ?? "");
    if (atMs > services.now() && isNear({ atMs }, services)) found.push({ ...about, atMs });
  };
  for (const { id, name, disabled, expires_at, sso } of await readAll(services.store, ADMINS))
    if (!disabled)
      add(expires_at, { kind: "admin", id, name, what: sso ? "Their access" : "Their admin token" });
  for await (const { value } of scan(services.store, BLOCKS))
    add(value.expires_at, {
      kind: "block",
      id: value.id,
      name: value.subject.slice(0, 200),
      what: "Its block",
    });
  return found;
}
