import { LINK_REVOCATIONS, METHOD_REVOCATIONS, TOKEN_REVOCATIONS } from "../../model/revocations.ts";
import type { Services } from "../../services.ts";
import { WITHDRAWN_KEYS } from "../../signing/key-records.ts";
import { type Key, readValue, scan } from "../../store/record-io.ts";
import { splitKey } from "../../store/store.ts";
import { Outage } from "../../util/errors.ts";
import { fields, validate } from "../../util/schema.ts";
import { isoTime } from "../../util/time.ts";
import { SETTINGS_KEY } from "../access/access-records.ts";
import { actorOf } from "../access/actor.ts";
import { ISSUED_TOKENS } from "../access/issued-token-records.ts";
import { SUSPENSIONS } from "../access/standing.ts";
import { audit } from "../changes/audit.ts";
import { textCursor } from "../changes/paging.ts";
import { type AdminContext, transactAs } from "../changes/submit.ts";
import { HEAD_KEY } from "../changes/transaction.ts";
import { retiredIds } from "../collections/collection.ts";
import { COLLECTIONS, retiredIdsOf } from "../resources/all.ts";
import { BLOCKS, blocks } from "../resources/blocks.ts";
import { issuedTokens } from "../resources/issued-tokens.ts";
import { linkRevocations, methodRevocations, tokenRevocations } from "../resources/revocations.ts";
import { settings } from "../resources/settings.ts";
import { keyWithdrawals } from "../resources/signing-keys.ts";
import { suspensions } from "../resources/suspensions.ts";

/** One stored record. Credentials in it are still sealed or hashed. */
export interface BackupRecord {
  kind: string;
  id: number | string;
  state: unknown;
}

export interface BackupPage {
  /** The same on every page, unless a change came between. Null if one came while this page was read. */
  revision: string | null;
  issuer: string;
  items: BackupRecord[];
  next_cursor: string | null;
}

interface Section {
  kind: string;
  prefix: Key<unknown>;
}

/** In the order of a restore. Settings are last: dual control would hold up all that follows it. */
const SECTIONS: Section[] = [
  { kind: keyWithdrawals.kind, prefix: WITHDRAWN_KEYS },
  { kind: tokenRevocations.kind, prefix: TOKEN_REVOCATIONS },
  { kind: methodRevocations.kind, prefix: METHOD_REVOCATIONS },
  { kind: linkRevocations.kind, prefix: LINK_REVOCATIONS },
  { kind: blocks.kind, prefix: BLOCKS },
  { kind: suspensions.kind, prefix: SUSPENSIONS },
  ...COLLECTIONS.flatMap((collection) => [
    collection,
    { kind: retiredIdsOf(collection).kind, prefix: retiredIds(collection.kind) },
  ]),
  { kind: issuedTokens.kind, prefix: ISSUED_TOKENS },
  { kind: settings.kind, prefix: SETTINGS_KEY },
];

const MAX_PAGE_CHARACTERS = 1024 * 1024;

export const backupQuery = fields({ cursor: textCursor(/^\d+:[\w-]+$/) });

export async function readBackupPage(
  context: AdminContext,
  parameters: Record<string, string>,
): Promise<BackupPage> {
  const { services } = context;
  const { store, issuer } = services;
  const { cursor } = validate(backupQuery, parameters);
  const [first = "0", lastName] = cursor?.split(":") ?? [];
  await recordBackup(context, cursor);
  // Each change has an audit entry. Those of backups are left out, or two at once would keep restarting each other.
  async function currentRevision(): Promise<string> {
    const { audit = 0, backup = 0 } = (await readValue(store, HEAD_KEY))?.counters ?? {};
    return String(audit - backup);
  }
  const revision = await currentRevision();
  const items: BackupRecord[] = [];
  let characters = 0;

  async function finish(next_cursor: string | null): Promise<BackupPage> {
    return { revision: revision === (await currentRevision()) ? revision : null, issuer, items, next_cursor };
  }

  for (const [index, section] of [...SECTIONS.entries()].slice(Number(first))) {
    const after =
      index === Number(first) && lastName ? `${splitKey(section.prefix).folder}/${lastName}` : undefined;
    for await (const { key, value } of scan(store, section.prefix, { after })) {
      const { name } = splitKey(key);
      const records =
        section.kind === keyWithdrawals.kind
          ? await withdrawals(services)
          : [{ kind: section.kind, id: /^\d+$/.test(name) ? Number(name) : name, state: value }];
      items.push(...records);
      characters += JSON.stringify(value).length;
      if (characters > MAX_PAGE_CHARACTERS) return finish(`${index}:${name}`);
    }
  }
  return finish(null);
}

/** Each page, since any can be asked for alone. A store that takes no writes is when a backup is needed most. */
async function recordBackup(context: AdminContext, cursor: string | undefined): Promise<void> {
  const { services, principal, requestId: request_id } = context;
  await transactAs(context, "backup", (transaction) =>
    audit(transaction, {
      actor: principal,
      request_id,
      action: "backup",
      resource: "backup",
      resource_id: transaction.next("backup"),
      before: null,
      after: { cursor: cursor ?? null },
    }),
  ).catch((error: unknown) => {
    if (!(error instanceof Outage)) throw error;
    const time = isoTime(services.now());
    services.log({ event: "backup_not_recorded", time, request_id, actor: actorOf(principal) });
  });
}

/** They are stored as one record, which logins can read in one call. */
async function withdrawals({ store }: Services): Promise<BackupRecord[]> {
  const times = Object.entries((await readValue(store, WITHDRAWN_KEYS)) ?? {});
  return times.map(([kid, time]) => ({
    kind: keyWithdrawals.kind,
    id: kid,
    state: { withdrawn_at: isoTime(time) },
  }));
}
