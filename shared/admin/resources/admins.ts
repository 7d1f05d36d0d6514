import * as v from "valibot";
import { put, readValue, remove } from "../../store/record-io.ts";
import { randomSecret, sha256 } from "../../util/digest.ts";
import { conflict, forbidden, invalidField } from "../../util/errors.ts";
import { type JsonObject, mergePatch } from "../../util/json.ts";
import { checked, described, fields, flag, line, oneOf, validate } from "../../util/schema.ts";
import { INSTANT_FORM, isoTime, parseInstant } from "../../util/time.ts";
import {
  ADMINS,
  type Admin,
  adminTokenKey,
  canWrite,
  isActive,
  readActiveAdmin,
  readSettings,
  requireEnoughAdmins,
} from "../access/access-records.ts";
import { rememberToken } from "../access/issued-token-records.ts";
import { audit } from "../changes/audit.ts";
import { pageFields } from "../changes/paging.ts";
import { type AdminContext, type Submitted, transactAs } from "../changes/submit.ts";
import { type Collection, foldName, loadItem, stageItem } from "../collections/collection.ts";
import { containsText, nameField } from "../collections/common-fields.ts";
import { createItem } from "../collections/crud.ts";
import { issuedTokens } from "./issued-tokens.ts";

export const adminSchema = fields({
  name: checked(nameField, (name) =>
    foldName(name) === "bootstrap" || /^\d+:/.test(name)
      ? "would pass for the bootstrap token or a workload in the audit trail. Choose another."
      : undefined,
  ),
  role: oneOf(["admin", "viewer"]),
  expires_at: v.optional(
    described(
      checked(line(40), (text) => (parseInstant(text) ? undefined : INSTANT_FORM)),
      "When the token stops working. Default: never.",
    ),
  ),
  disabled: v.optional(described(flag, "Revokes the token, and keeps the record."), false),
});

const query = fields({ ...pageFields, q: v.optional(described(line(200), "Text in the name.")) });

function describeAdmin({ token_hash, ...admin }: Admin): JsonObject {
  return admin;
}

export const admins: Collection<Admin, v.InferOutput<typeof query>> = {
  kind: "admin",
  label: "admin",
  prefix: ADMINS,
  derivedFields: ["active"],
  query,
  matches: ({ name }, { q }) => containsText(q, name),
  describe: describeAdmin,
  editable: ({ name, role, expires_at, disabled }) => ({ name, role, expires_at, disabled }),
  present: async (items, { now }) =>
    items.map((admin) => ({ ...describeAdmin(admin), active: isActive(admin, now()) })),
  load: (services, id) => loadItem(admins, services, id),
  // A restore must not give an admin a token that someone else chose, nor replacing one's token void one's removal.
  rebase: (after, current) => ({ ...after, token_hash: current.token_hash }),

  async draft({ services, body, existing }) {
    const input = validate(adminSchema, existing ? mergePatch(admins.editable(existing), body) : body);
    const expiry = input.expires_at === undefined ? undefined : parseInstant(input.expires_at);
    const expires_at = expiry === undefined ? null : isoTime(expiry);
    if (expiry !== undefined && expiry <= services.now() && expires_at !== existing?.expires_at) {
      throw invalidField("expires_at", "is in the past. To revoke the token now, set disabled.");
    }
    return { ...input, expires_at, token_hash: existing?.token_hash ?? "" };
  },

  async stage(transaction, change) {
    const { services, writes } = transaction;
    const { before, after } = change;
    if (canWrite(before, services.now()) && !canWrite(after, services.now())) {
      await requireEnoughAdmins(services, await readSettings(services), Number(change.id));
    }
    // Never as a restore: a deleted admin stays deleted, or anyone could come back in their name.
    await stageItem(transaction, admins, { ...change, isRestore: false });
    if (before?.token_hash === after?.token_hash) return;
    if (before)
      writes.push(remove(adminTokenKey(before.token_hash)), rememberToken(before.token_hash, before.id));
    if (!after) return;
    const [holder, issued] = await Promise.all([
      readValue(services.store, adminTokenKey(after.token_hash)),
      issuedTokens.load(services, after.token_hash),
    ]);
    if (holder || (issued && issued.admin_id !== after.id))
      throw conflict("Another admin has, or had, this token.");
    writes.push(put(adminTokenKey(after.token_hash), after.id));
  },

  // A new admin's token is handed out with the request, whatever is decided.
  stageHeld({ writes }, { before, after, isRestore }) {
    if (after && !before && !isRestore) writes.push(rememberToken(after.token_hash, after.id));
  },
};

async function newToken(): Promise<{ token: string; token_hash: string }> {
  const token = `tfa_${randomSecret()}`;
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
      principal.kind === "admin" && principal.id === id ? await readActiveAdmin(services, id) : undefined;
    if (!before)
      throw forbidden(
        "Only a named admin can replace their own token. For one that is lost, delete the admin and create another.",
      );
    const admin = { ...before, token_hash };
    await admins.stage(transaction, { id: admin.id, before, after: admin });
    const shown = describeAdmin(admin);
    audit(transaction, {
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
