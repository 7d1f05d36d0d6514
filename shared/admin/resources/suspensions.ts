import * as v from "valibot";
import type { Services } from "../../services.ts";
import { put, readAll, readValue, scan } from "../../store/record-io.ts";
import { splitKey } from "../../store/store.ts";
import { conflict, forbidden } from "../../util/errors.ts";
import type { JsonObject } from "../../util/json.ts";
import { fields, line, validate } from "../../util/schema.ts";
import { isoTime } from "../../util/time.ts";
import { actorOf } from "../access/actor.ts";
import { identityOf, isInForce, SUSPENSIONS, type Suspension } from "../access/standing.ts";
import { type AdminContext, type Resource, type Submitted, submit } from "../changes/submit.ts";
import { getItem } from "../collections/crud.ts";
import { admins } from "./admins.ts";

const ONLY_NAMED_ADMINS = "Only a named admin can suspend another.";

/** Its id is the admin's identity. */
export const suspensions: Resource<Suspension> = {
  kind: "suspension",
  label: "admin",
  load: ({ store }, identity) => readValue<Suspension>(store, SUSPENSIONS + identity),
  describe: (suspension) => ({ ...suspension }),
  // What a backup says of whom and by whom is only the file's word.
  nameOf: ({ id, after, isRestore }) =>
    isRestore
      ? { action: "restore", resource: suspensions.kind, resource_id: id }
      : {
          action: isInForce(after) ? "suspend" : "unsuspend",
          resource: admins.kind,
          resource_id: Number(after?.admin_id),
        },
  // By its time, so that a restore does not bring back one that has been lifted here.
  isUrgent: ({ before, after }) =>
    isInForce(after) && !isInForce(before) && after.suspended_at > (before?.suspended_at ?? ""),
  isRecoverable: ({ after }) => !isInForce(after),

  // The bootstrap token needs this to restore a backup into a new store.
  requireAuthor({ kind }, { after }) {
    if (kind === "workload" && isInForce(after)) throw forbidden(ONLY_NAMED_ADMINS);
  },

  changeWarnings: ({ before, after }) =>
    isInForce(before) && !isInForce(after)
      ? ["If this admin has a token, it works again. If that was stolen, delete the admin instead."]
      : [],

  async stage({ writes }, { id, after }) {
    if (after) writes.push(put(SUSPENSIONS + id, after));
  },
};

export const suspensionSchema = fields({ reason: v.optional(line(500)) });

/** It never waits, and does not ask who is left: a stolen token must stop now. */
export function suspend(context: AdminContext, id: number, body: JsonObject): Promise<Submitted<Suspension>> {
  const { services, principal } = context;
  if (principal.kind !== "admin") throw forbidden(ONLY_NAMED_ADMINS);
  const { reason = null } = validate(suspensionSchema, body);
  return submit(context, suspensions, async () => {
    const admin = await getItem(services, admins, id);
    const identity = await identityOf(admin);
    const before = (await suspensions.load(services, identity)) ?? null;
    const after = {
      admin_id: id,
      name: admin.name,
      reason,
      suspended_at: isoTime(Math.max(services.now(), before ? Date.parse(before.suspended_at) + 1 : 0)),
      suspended_by: actorOf(principal),
      lifted_at: null,
    };
    return { id: identity, before, after: isInForce(before) ? before : after };
  });
}

export function unsuspend(context: AdminContext, id: number): Promise<Submitted<Suspension>> {
  const { services } = context;
  return submit(context, suspensions, async () => {
    const identity = await suspendedIdentity(services, id);
    const before = identity === undefined ? undefined : await suspensions.load(services, identity);
    if (identity === undefined || !isInForce(before)) throw conflict(`Admin ${id} is not suspended.`);
    return { id: identity, before, after: { ...before, lifted_at: isoTime(services.now()) } };
  });
}

/** Also of an admin who has been deleted since. */
async function suspendedIdentity(services: Services, id: number): Promise<string | undefined> {
  const admin = await admins.load(services, id);
  const own = admin && (await identityOf(admin));
  if (own && isInForce(await suspensions.load(services, own))) return own;
  for await (const { key, value } of scan(services.store, SUSPENSIONS))
    if (value.admin_id === id && isInForce(value)) return splitKey(key).name;
  return undefined;
}

/** Those in force, oldest first. */
export async function listSuspensions({ store }: Services): Promise<Suspension[]> {
  const inForce = (await readAll(store, SUSPENSIONS)).filter(isInForce);
  return inForce.sort((a, b) => a.suspended_at.localeCompare(b.suspended_at));
}
