import { descending, type Key } from "../../store/record-io.ts";
import { sha256Hex } from "../../util/digest.ts";
import { canonicalJson, type JsonObject } from "../../util/json.ts";
import type { Actor } from "../access/actor.ts";

export interface AuditEntry {
  /** Counts from 1, without gaps. */
  id: number;
  time: string;
  actor: Actor;
  request_id: string;
  action: string;
  resource: string;
  resource_id: number | string;
  before: JsonObject | null;
  after: JsonObject | null;
  /** For a change that waited: the approval, and who gave it. */
  approval_id?: number;
  approved_by?: Actor[];
  /** Both are absent until the chain has reached an entry that an earlier release wrote. Null for the first entry. */
  previous_hash?: string | null;
  hash?: string;
}

export const AUDIT: Key<AuditEntry> = "config/audit/";

export function auditKey(id: number): Key<AuditEntry> {
  return AUDIT + descending(id);
}

/** The last entry of the chain. */
export interface ChainHead {
  id: number;
  hash: string | null;
}

/** Apart from the head of the configuration, from which an earlier release removes each field that it does not know. */
export const CHAIN_HEAD: Key<ChainHead> = "config/audit-chain/head";
export const EMPTY_CHAIN: ChainHead = { id: 0, hash: null };

/** Of every other field, `previous_hash` among them. */
export function hashOfEntry({ hash, ...content }: { hash?: unknown }): Promise<string> {
  return sha256Hex(canonicalJson(content));
}

export async function linked(entry: AuditEntry, previous_hash: string | null): Promise<AuditEntry> {
  const content = { ...entry, previous_hash };
  return { ...content, hash: await hashOfEntry(content) };
}
