import * as v from "valibot";
import { type Key, put, readValue, remove } from "../../store/record-io.ts";
import { randomSecret, sha256 } from "../../util/digest.ts";
import { conflict, forbidden, invalidField } from "../../util/errors.ts";
import type { JsonObject } from "../../util/json.ts";
import { mergePatch } from "../../util/merge-patch.ts";
import {
  checked,
  described,
  fields,
  flag,
  instant,
  line,
  oneOf,
  type Schema,
  validate,
} from "../../util/schema.ts";
import { isoTime, parseInstant } from "../../util/time.ts";
import {
  ADMIN_TOKEN_PREFIX,
  ADMINS,
  type Admin,
  adminTokenKey,
  readSettings,
} from "../access/access-records.ts";
import { RECOVERY_NAME } from "../access/actor.ts";
import { rememberToken } from "../access/issued-token-records.ts";
import {
  canWrite,
  identityOfPerson,
  isInForce,
  readStanding,
  requireEnoughAdmins,
  standingOf,
  standingsOf,
} from "../access/standing.ts";
import { audit } from "../changes/audit.ts";
import { pageFields } from "../changes/paging.ts";
import { type AdminContext, type Change, type Submitted, transactAs } from "../changes/submit.ts";
import type { Transaction } from "../changes/transaction.ts";
import { type Collection, foldName, loadItem, stageItem } from "../collections/collection.ts";
import { containsText, nameField } from "../collections/common-fields.ts";
import { createItem } from "../collections/crud.ts";
import { issuedTokens } from "./issued-tokens.ts";

export const adminName: Schema<string> = checked(nameField, (name) =>
  ["bootstrap", RECOVERY_NAME].includes(foldName(name)) || /^\d+:/.test(name)
    ? "would pass for the bootstrap token or a workload in the audit trail. Choose another."
    : undefined,
);

export const adminSchema = fields({
  name: adminName,
  role: oneOf(["admin", "viewer"]),
  expires_at: v.optional(described(instant, "When the token stops working. Default: never.")),
  disabled: v.optional(described(flag, "Revokes the token, and keeps the record."), false),
});

const query = fields({ ...pageFields, q: v.optional(described(line(200), "Text in the name.")) });

/** As OpenID Connect limits `sub`. It is not trimmed: two ids must never become one. */
export const personId: Schema<string> = v.pipe(
  v.string("must be a string."),
  v.regex(/^[ -~]{1,255}$/, "must be at most 255 ASCII characters."),
);

/** By `identityOfPerson`. */
export function personKey(identity: string): Key<number> {
  return `config/person/${identity}`;
}

function describeAdmin({ token_hash, ...admin }: Admin): JsonObject {
  return admin;
}

export const admins: Collection<Admin, v.InferOutput<typeof query>> = {
  kind: "admin",
  label: "admin",
  prefix: ADMINS,
  derivedFields: ["active", "state", "sso"],
  query,
  matches: ({ name }, { q }) => containsText(q, name),
  describe: describeAdmin,
  editable: ({ name, role, expires_at, disabled }) => ({ name, role, expires_at, disabled }),
  present: async (items, services) =>
    (await standingsOf(services, items)).map(({ admin, state, suspension }) => ({
      ...describeAdmin(admin),
      active: state === "active",
      state,
      suspended: isInForce(suspension),
    })),
  load: (services, id) => loadItem(admins, services, id),
  // A restore must not give an admin a token that someone else chose, nor replacing one's token void one's removal.
  // Who a person is, and their role, are for the identity provider to say.
  rebase: (after, { token_hash, sso, role, version }) =>
    sso ? { ...after, token_hash, sso, role, version: version + 1 } : { ...after, token_hash, sso },
  // Nor does signing in with other groups void a person's removal.
  basisOf: (admin) =>
    admin.sso ? [admin.created_at, admin.name, admin.disabled, admin.expires_at] : describeAdmin(admin),
  isRecoverable: () => true,

  requireAuthor({ kind, session }, { before, after }, { sso }) {
    if (before || !after?.token_hash) return;
    if (kind === "workload" && sso)
      throw forbidden(
        "While single sign-on is set up, a workload cannot create an admin: a person could get a lasting token through it.",
      );
    if (session)
      throw forbidden(
        "Someone who signed in through the identity provider cannot create an admin with a token, which would outlast their session. Add the person to a group there.",
      );
  },

  changeWarnings: ({ before, after }) =>
    before?.sso && !after
      ? [
          "This person can sign in again, as a new admin, while the identity provider admits them. To keep them out, suspend them.",
        ]
      : [],

  async draft({ services, body: { suspended, ...body }, existing }) {
    // A reply's own value may come back. Any other would look as if it had been acted on.
    if (
      suspended !== undefined &&
      suspended !== (existing && (await readStanding(services, existing.id))?.state === "suspended")
    )
      throw invalidField("suspended", "changes by POST /admins/{id}/suspend and /admins/{id}/unsuspend.");
    const input = validate(adminSchema, existing ? mergePatch(admins.editable(existing), body) : body);
    const expiry = input.expires_at === undefined ? undefined : parseInstant(input.expires_at);
    const expires_at = expiry === undefined ? null : isoTime(expiry);
    if (expiry !== undefined && expiry <= services.now() && expires_at !== existing?.expires_at) {
      throw invalidField("expires_at", "is in the past. To revoke the token now, set disabled.");
    }
    if (existing?.sso && input.role !== existing.role)
      throw invalidField("role", "follows from this person's groups at the identity provider.");
    return { ...input, expires_at };
  },

  async stage(transaction, change) {
    const { services } = transaction;
    const { before, after, isRestore, isRecovery } = change;
    const settings = await readSettings(services);
    if (settings.require_sso && !before && after?.token_hash && !isRestore)
      throw conflict("require_sso is on, so this admin's token would not work. Switch it off first.");
    const [could, can] = await Promise.all(
      [before, after].map(async (admin) => admin && canWrite(await standingOf(services, admin, settings))),
    );
    if (could && !can && !isRecovery)
      await requireEnoughAdmins(services, settings, { leaving: Number(change.id) });
    await stageAdmin(transaction, change);
  },

  // A new admin's token is handed out with the request, whatever is decided.
  stageAtOnce({ writes }, { before, after, isRestore }) {
    if (after?.token_hash && !before && !isRestore) writes.push(rememberToken(after.token_hash, after.id));
  },
};

/** The record and its indexes, however few admins that leaves. */
export async function stageAdmin(transaction: Transaction, change: Change<Admin>): Promise<void> {
  const { services, writes } = transaction;
  const { before, after } = change;
  // Never as a restore: a deleted admin stays deleted, or anyone could come back in their name.
  await stageItem(transaction, admins, { ...change, isRestore: false });
  if (before?.sso && !after) writes.push(remove(personKey(await identityOfPerson(before.sso))));
  if (after?.sso && !before) {
    const key = personKey(await identityOfPerson(after.sso));
    const id = await readValue(services.store, key);
    if (id !== undefined) throw conflict(`This person is admin ${id} here already.`);
    writes.push(put(key, after.id));
  }

  if (before?.token_hash === after?.token_hash) return;
  if (before?.token_hash)
    writes.push(remove(adminTokenKey(before.token_hash)), rememberToken(before.token_hash, before.id));
  if (!after?.token_hash) return;
  const [holder, issued] = await Promise.all([
    readValue(services.store, adminTokenKey(after.token_hash)),
    issuedTokens.load(services, after.token_hash),
  ]);
  if (holder || (issued && issued.admin_id !== after.id))
    throw conflict("Another admin has, or had, this token.");
  writes.push(put(adminTokenKey(after.token_hash), after.id));
}

async function newToken(): Promise<{ token: string; token_hash: string }> {
  const token = ADMIN_TOKEN_PREFIX + randomSecret();
  return { token, token_hash: await sha256(token) };
}

/** Under dual control the token is handed out now, and works once the admin has been approved. */
export async function createAdmin(
  context: AdminContext,
  body: JsonObject,
): Promise<Submitted<Admin> & { token: string }> {
  const { token, token_hash } = await newToken();
  return { ...(await createItem(context, admins, body, { token_hash })), token };
}

/** For the holder alone: an admin who could replace another's token could approve in both names. It never waits. */
export async function replaceOwnToken(
  context: AdminContext,
  id: number | null,
): Promise<{ admin: Admin; token: string }> {
  const { services, principal, requestId } = context;
  const { token, token_hash } = await newToken();
  return transactAs(context, "read", async (transaction) => {
    const before =
      principal.kind === "admin" && principal.id === id ? await admins.load(services, Number(id)) : undefined;
    if (before?.sso)
      throw forbidden(
        "You signed in through the identity provider, and have no lasting token. For the command, run tokenferry login.",
      );
    if (!before)
      throw forbidden(
        "Only a named admin can replace their own token. For one that is lost, delete the admin and create another.",
      );
    const admin = { ...before, token_hash };
    await stageAdmin(transaction, { id: admin.id, before, after: admin });
    const shown = describeAdmin(admin);
    await audit(transaction, {
      actor: principal,
      request_id: requestId,
      action: "replace_token",
      resource: "admin",
      resource_id: admin.id,
      before: shown,
      after: shown,
    });
    return { admin, token };
  });
}
