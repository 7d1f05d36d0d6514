import { METHODS, type Method, methodKey } from "../../model/configuration.ts";
import type { Services } from "../../services.ts";
import { editKeyRecords } from "../../signing/key-records.ts";
import { publicKeyPurpose } from "../../signing/stored-public-keys.ts";
import { type Key, put, readValue, scan } from "../../store/record-io.ts";
import { isSameJson } from "../../util/json.ts";
import { SETTINGS_KEY, type Settings } from "../access/access-records.ts";
import {
  type ApprovalContent,
  approvalContentKey,
  changesIn,
  waitingApprovals,
} from "../changes/approval-records.ts";
import { audit } from "../changes/audit.ts";
import { type AdminContext, transactAs } from "../changes/submit.ts";
import { methods } from "../resources/methods/methods.ts";
import { reviewerDestinationOf } from "../resources/methods/trust.ts";
import { settings } from "../resources/settings.ts";
import { clientSecretPurpose } from "../resources/sso-settings.ts";

// Resealing changes no credential, version or label. So it never waits, and voids no approval that does.

const MAX_RESEALING_MS = 15_000;

export interface Resealing {
  /** How many records were rewritten. Call again until it is 0: one call has only so much time. */
  resealed: number;
  /** Those that open with neither secret. */
  unreadable: { resource: string; id: number | string; name?: string | undefined }[];
}

/** Rewrites the sealed fields of a record in place. False if one of them does not open. */
type Rewrite<State> = (services: Services, state: State) => Promise<boolean>;

async function resealField<Field extends string>(
  { sealer }: Services,
  holder: { [name in Field]?: string | undefined },
  field: Field,
  purpose: string,
): Promise<boolean> {
  const sealed = holder[field];
  if (sealed === undefined) return true;
  const resealed = await sealer.reseal(sealed, purpose);
  holder[field] = resealed ?? sealed;
  return resealed !== undefined;
}

const inMethod: Rewrite<Method> = async (services, method) =>
  !method.sealed_reviewer_token ||
  resealField(services, method, "sealed_reviewer_token", reviewerDestinationOf(method) ?? "");

const inSettings: Rewrite<Settings> = async (services, { sso }) =>
  !sso || resealField(services, sso, "sealed_client_secret", clientSecretPurpose(sso));

/** Only what it would store: the state before is compared by its label. */
const inApproval: Rewrite<ApprovalContent> = async (services, content) => {
  const opened: boolean[] = [];
  for (const { resource, change } of changesIn(content)) {
    if (change.after && resource === methods.kind)
      opened.push(await inMethod(services, change.after as Method));
    if (resource === settings.kind) opened.push(await inSettings(services, change.after as Settings));
  }
  return !opened.includes(false);
};

export async function reseal(context: AdminContext): Promise<Resealing> {
  const { services, principal, requestId } = context;
  const result: Resealing = { resealed: 0, unreadable: [] };
  const startedAt = performance.now();
  const isOutOfTime = (): boolean => result.resealed > 0 && performance.now() - startedAt > MAX_RESEALING_MS;

  async function rewriteAt<State>(
    key: Key<State>,
    rewrite: Rewrite<State>,
    about: Resealing["unreadable"][number],
  ): Promise<void> {
    const { opens, isRewritten } = await transactAs(context, "write", async (transaction) => {
      const before = await readValue(services.store, key);
      const after = structuredClone(before);
      const opens = !after || (await rewrite(services, after));
      if (!after || isSameJson(before, after)) return { opens, isRewritten: false };
      transaction.writes.push(put(key, after));
      const { resource, id: resource_id } = about;
      const event = { action: "reseal", resource, resource_id, before: null, after: null };
      await audit(transaction, { ...event, actor: principal, request_id: requestId });
      return { opens, isRewritten: true };
    });
    if (isRewritten) result.resealed++;
    if (!opens) result.unreadable.push(about);
  }

  await rewriteAt(SETTINGS_KEY, inSettings, { resource: settings.kind, id: "settings" });
  for await (const { value } of scan(services.store, METHODS)) {
    if (isOutOfTime()) return result;
    const { id, name, sealed_reviewer_token: sealed } = value;
    const about = { resource: methods.kind, id, name };
    // Tried on this copy first, so that only a method which needs it costs a transaction.
    if (!(await inMethod(services, value))) result.unreadable.push(about);
    else if (value.sealed_reviewer_token !== sealed) await rewriteAt(methodKey(id), inMethod, about);
  }
  for (const { id } of await waitingApprovals(services)) {
    if (isOutOfTime()) return result;
    await rewriteAt(approvalContentKey(id), inApproval, { resource: "approval", id });
  }
  if (await resealPublicKeys(services)) result.resealed++;
  return result;
}

/** One that does not open is not reported: any instance that can load its key replaces it. */
async function resealPublicKeys(services: Services): Promise<boolean> {
  let isRewritten = false;
  await editKeyRecords(services.store, async (records) => {
    const edited = structuredClone(records);
    for (const [kid, identity] of Object.entries(edited.notes.identities))
      await resealField(services, identity, "sealed", publicKeyPurpose(kid, identity.name));
    isRewritten = !isSameJson(records, edited);
    return edited;
  });
  return isRewritten;
}
