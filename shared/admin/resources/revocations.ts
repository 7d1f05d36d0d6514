import * as v from "valibot";
import { methodKey } from "../../model/configuration.ts";
import {
  LINK_REVOCATIONS,
  METHOD_REVOCATIONS,
  methodRevocationKey,
  REVOCATION_LIFETIME_SECONDS,
  type Revocation,
  tokenRevocationKey,
} from "../../model/revocations.ts";
import { TOKEN_ID } from "../../model/token-id.ts";
import { type Key, put, readValue, scan } from "../../store/record-io.ts";
import { invalidField, notFound } from "../../util/errors.ts";
import type { JsonObject } from "../../util/json.ts";
import { described, fields, matching, validate, wholeNumber } from "../../util/schema.ts";
import { isoTime, toSeconds } from "../../util/time.ts";
import { type AdminContext, type Resource, submit } from "../changes/submit.ts";
import type { Transaction } from "../changes/transaction.ts";

function revocationsAt(kind: string, keyOf: (id: number | string) => Key<Revocation>): Resource<Revocation> {
  return {
    kind,
    label: kind.replace("_", " "),
    load: ({ store }, id) => readValue(store, keyOf(id)),
    describe: (revocation) => ({ ...revocation }),
    isUrgent: ({ before, after }) =>
      after !== null && (before === null || after.revoked_at > before.revoked_at),
    async stage({ services, writes }, { id, after }) {
      if (!after) return;
      // It could never be taken back, and would void tokens that are not issued yet.
      if (Date.parse(after.revoked_at) > services.now() + 60_000)
        throw invalidField("revoked_at", "is in the future.");
      writes.push(
        put(keyOf(id), after, {
          expiresAt: toSeconds(services.now()) + REVOCATION_LIFETIME_SECONDS,
        }),
      );
    },
  };
}

export const tokenRevocations = revocationsAt("token_revocation", (jti) => tokenRevocationKey(String(jti)));
export const methodRevocations = revocationsAt("method_revocation", (id) => methodRevocationKey(Number(id)));
export const linkRevocations = revocationsAt("link_revocation", (id) => LINK_REVOCATIONS + id);

export const revocationSchema = fields({
  jti: v.optional(
    described(
      matching(TOKEN_ID, "must be the jti of a token from this service, as in the login's log line."),
      "Revokes one token.",
    ),
  ),
  method_id: v.optional(described(wholeNumber(1), "Revokes all that this method has issued so far.")),
});

export async function revoke(context: AdminContext, body: JsonObject): Promise<JsonObject> {
  const { services } = context;
  const target = validate(revocationSchema, body);
  const id = target.jti ?? target.method_id;
  if (id === undefined || (target.jti && target.method_id))
    throw invalidField("body", "must have either jti or method_id.");
  if (target.method_id && !(await services.store.get(methodKey(target.method_id))))
    throw notFound(`method ${target.method_id}`);

  const resource = target.jti ? tokenRevocations : methodRevocations;
  const { after } = await submit(context, resource, async () => {
    const before = (await resource.load(services, id)) ?? null;
    const revoked_at = isoTime(services.now());
    return {
      id,
      before,
      after: before && (target.jti || before.revoked_at >= revoked_at) ? before : { revoked_at },
    };
  });
  return { ...target, ...after };
}

/** Revokes what a method, or one of its links, issued up to that time, as a part of another change. */
export async function revokeUpTo(
  transaction: Transaction,
  id: number | string,
  timeMs: number,
  revocations: Resource<Revocation> = methodRevocations,
): Promise<void> {
  const before = (await revocations.load(transaction.services, id)) ?? null;
  const change = { id, before, after: { revoked_at: isoTime(timeMs) } };
  if (revocations.isUrgent?.(change)) await revocations.stage(transaction, change);
}

/** One commit takes 100 writes. */
const MAX_CARRIED = 90;

/**
 * Other instances learn of a disable late, and may issue a token after the revocation that followed it.
 * So a revocation that was made while `disabled` stopped these methods' logins moves forward with each
 * later change of that record, up to the one that lets them in again.
 */
export async function carryRevocationsForward(
  transaction: Transaction,
  disabled: { updated_at: string },
  methodIds: number[],
): Promise<void> {
  const { store, now } = transaction.services;
  // Up to the millisecond before the change, so that a login which follows it at once is not caught.
  const [since, until] = [Date.parse(disabled.updated_at) - 1, now() - 1];
  const revoked = new Set<string>();
  for await (const { key, value } of scan(store, METHOD_REVOCATIONS))
    if (Date.parse(value.revoked_at) >= since) revoked.add(key);
  const due = methodIds.filter((id) => revoked.has(methodRevocationKey(id)));
  for (const id of due.slice(0, MAX_CARRIED)) await revokeUpTo(transaction, id, until);
}
