import * as v from "valibot";
import { workloadKey } from "../../activity/inventory-records.ts";
import { subjectUnder } from "../../login/replay.ts";
import { type BlockMarks, blockMarksKey } from "../../model/blocks.ts";
import { methodKey } from "../../model/configuration.ts";
import { REVOCATION_LIFETIME_SECONDS } from "../../model/revocations.ts";
import type { Services } from "../../services.ts";
import { type Key, put, readValue, remove, scan, sortable } from "../../store/record-io.ts";
import { sha256 } from "../../util/digest.ts";
import { conflict, invalidField, notFound } from "../../util/errors.ts";
import type { JsonObject } from "../../util/json.ts";
import { mergePatch } from "../../util/merge-patch.ts";
import { holdsToken } from "../../util/redaction.ts";
import { described, fields, instant, line, tidied, validate, wholeNumber } from "../../util/schema.ts";
import { isoTime, parseInstant, toSeconds } from "../../util/time.ts";
import { fillPage, type Page, pageFields } from "../changes/paging.ts";
import { type AdminContext, type Change, type Resource, type Submitted, submit } from "../changes/submit.ts";
import type { Transaction } from "../changes/transaction.ts";
import { freeId } from "../collections/collection.ts";
import { containsText } from "../collections/common-fields.ts";
import { countId } from "../collections/id-counters.ts";

/**
 * Shuts one subject of one method out. Lifting it only brings its end forward: the record stays, out of sight,
 * while a token from before that can live, so that a backup carries it along.
 */
export interface Block {
  id: number;
  method_id: number;
  subject: string;
  reason: string | null;
  expires_at: string | null;
  created_at: string;
  updated_at: string;
}

export const BLOCKS: Key<Block> = "config/block/";

/** All of a method's are in the one record that its logins read. */
const MAX_FOR_A_METHOD = 5000;
/** Stores cannot hold every later time as an expiry. */
const LATEST_END = "2100-01-01";

function blockKey(id: number | string): Key<Block> {
  return BLOCKS + sortable(Number(id));
}

function endOf({ expires_at }: Block): number {
  return expires_at === null ? Infinity : Date.parse(expires_at);
}

/** Until when something must be known of a block that ends then. */
function keptUntil(endMs: number): number {
  return endMs + REVOCATION_LIFETIME_SECONDS * 1000;
}

function expiryOf(endMs: number): { expiresAt?: number } {
  return endMs < Date.parse(LATEST_END) ? { expiresAt: toSeconds(keptUntil(endMs)) } : {};
}

export const blocks: Resource<Block> = {
  kind: "block",
  label: "block",
  load: ({ store }, id) => readValue(store, blockKey(id)),
  describe: (block) => ({ ...block }),
  titleOf: ({ subject, method_id }) => `of ${subject.slice(0, 200)} on method ${method_id}`,
  isUrgent: ({ before, after }) =>
    after !== null &&
    (before === null ||
      endOf(after) > endOf(before) ||
      (endOf(after) === endOf(before) && after.reason === before.reason)),

  changeWarnings({ before, after, isRestore }) {
    if (!before || !after || endOf(after) === endOf(before)) return [];
    if (isRestore) return ["The block was shorter here, or lifted, and is now as in the backup."];
    const earlier = before.expires_at ? `until ${before.expires_at}` : "with no end";
    return endOf(after) < endOf(before)
      ? [`The workload was blocked ${earlier}. This ends its block earlier.`]
      : [];
  },

  async stage(transaction, { before, after }) {
    const now = transaction.services.now();
    // Past the millisecond of its creation, in which a token may have been issued.
    const liftedAt = (block: Block): string =>
      isoTime(Math.min(endOf(block), now + Number(Date.parse(block.created_at) === now)));
    // A shorter block may have run out while it waited for approval. The longer one held until now.
    const isLifted = before && (!after || (endOf(after) < endOf(before) && endOf(after) < now));
    const block = isLifted ? { ...(after ?? before), expires_at: liftedAt(before) } : after;
    // Only a backup can bring one that ended so long ago.
    if (!block || keptUntil(endOf(block)) <= now) return;
    countId(transaction, blocks.kind, block.id);
    transaction.writes.push(put(blockKey(block.id), block, expiryOf(endOf(block))));
    await stageMark(transaction, block, before === null);
  },
};

async function stageMark({ services, writes }: Transaction, block: Block, isNew: boolean): Promise<void> {
  const key = blockMarksKey(block.method_id);
  const hash = await sha256(block.subject);
  const { [hash]: earlier, ...others }: BlockMarks = (await readValue(services.store, key)) ?? {};
  // One that has ended. The new one covers its tokens too.
  const replaced = await currentBlockId(services, block);
  if (replaced !== undefined && replaced !== block.id) writes.push(remove(blockKey(replaced)));
  // A creation never waits, so it must never shorten anything, whatever has become of the records.
  const end = Math.max(endOf(block), isNew && earlier ? (earlier.until ?? Infinity) : 0);
  const kept = Object.entries(others).filter(
    ([, { until }]) => services.now() < keptUntil(until ?? Infinity),
  );
  if (kept.length >= MAX_FOR_A_METHOD)
    throw conflict(
      `Method ${block.method_id} has ${MAX_FOR_A_METHOD} blocks. Tighten its rules, or disable it.`,
    );
  kept.push([hash, { id: block.id, until: end === Infinity ? null : end }]);
  const lastEnd = Math.max(...kept.map(([, { until }]) => until ?? Infinity));
  writes.push(put(key, Object.fromEntries(kept), expiryOf(lastEnd)));
}

/** Also of one that has ended lately. */
export async function currentBlockId(
  { store }: Services,
  { method_id, subject }: Pick<Block, "method_id" | "subject">,
): Promise<number | undefined> {
  const id = (await readValue(store, blockMarksKey(method_id)))?.[await sha256(subject)]?.id;
  // A mark can outlast its record, whose id a restore may then have given to another workload's block.
  const block = id === undefined ? undefined : await readValue(store, blockKey(id));
  return block?.method_id === method_id && block.subject === subject ? id : undefined;
}

export const blockFields = {
  method_id: wholeNumber(1),
  // Neither trimmed nor checked for odd characters: a workload must not escape by what it calls itself.
  subject: described(
    tidied(
      (input) => (typeof input === "number" ? String(input) : input),
      v.pipe(
        v.string("must be a string."),
        v.minLength(1, "must not be empty."),
        v.maxLength(2048, "must be at most 2048 characters long."),
      ),
    ),
    "As the inventory shows it, exactly. It is no pattern.",
  ),
  reason: v.optional(line(500)),
  expires_at: v.optional(described(instant, "When the workload may log in again. Default: never.")),
};
export const blockSchema = fields(blockFields);

function readTerms(body: unknown, nowMs: number): Omit<Block, "id" | "created_at" | "updated_at"> {
  const { method_id, subject, reason = null, expires_at } = validate(blockSchema, body);
  if (holdsToken(reason ?? "")) throw invalidField("reason", "holds a token. Give its jti instead.");
  const end = parseInstant(expires_at ?? "");
  if (end !== undefined && end <= nowMs) throw invalidField("expires_at", "is in the past.");
  return { method_id, subject, reason, expires_at: end === undefined ? null : isoTime(end) };
}

/** Even with the same terms it is a change, which makes a waiting request to lift the block stale. */
function withTerms(
  before: Block,
  { reason, expires_at }: Pick<Block, "reason" | "expires_at">,
  nowMs: number,
): Change<Block> {
  return { id: before.id, before, after: { ...before, reason, expires_at, updated_at: isoTime(nowMs) } };
}

async function findActive(services: Services, id: number | undefined): Promise<Block | undefined> {
  const block = id === undefined ? undefined : await blocks.load(services, id);
  return block && services.now() < endOf(block) ? block : undefined;
}

export async function getBlock(services: Services, id: number): Promise<Block> {
  const block = await findActive(services, id);
  if (!block) throw notFound(`block ${id}. It may have ended`);
  return block;
}

/** For a workload that is blocked already, this changes that block. */
export function createBlock(context: AdminContext, body: JsonObject): Promise<Submitted<Block>> {
  const { services } = context;
  return submit(context, blocks, async (transaction) => {
    const now = services.now();
    const terms = readTerms(body, now);
    if (!(await services.store.get(methodKey(terms.method_id)))) throw notFound(`method ${terms.method_id}`);
    const before = await findActive(services, await currentBlockId(services, terms));
    if (before) return withTerms(before, { ...terms, reason: terms.reason ?? before.reason }, now);
    const id = await freeId(transaction, { ...blocks, prefix: BLOCKS });
    return { id, before: null, after: { id, ...terms, created_at: isoTime(now), updated_at: isoTime(now) } };
  });
}

export function updateBlock(context: AdminContext, id: number, patch: JsonObject): Promise<Submitted<Block>> {
  const { services } = context;
  return submit(context, blocks, async () => {
    const before = await getBlock(services, id);
    const {
      id: patchedId,
      created_at,
      updated_at,
      warnings,
      ...body
    } = mergePatch(before, patch) as JsonObject;
    const terms = readTerms(body, services.now());
    if (patchedId !== id || terms.method_id !== before.method_id || terms.subject !== before.subject)
      throw invalidField(
        "body",
        "can change only reason and expires_at. For another workload, make another block.",
      );
    return withTerms(before, terms, services.now());
  });
}

export function liftBlock(context: AdminContext, id: number): Promise<Submitted<Block>> {
  return submit(context, blocks, async () => ({
    id,
    before: await getBlock(context.services, id),
    after: null,
  }));
}

/** A block with a misspelt subject shuts nobody out, and nothing else would show that. */
export async function unseenWarnings({ store }: Services, { method_id, subject }: Block): Promise<string[]> {
  const record = await readValue(store, await workloadKey(method_id, subject));
  if (record) {
    const method = await readValue(store, methodKey(method_id));
    if (!method || subjectUnder(method, record) === subject) return [];
    return [
      "The workload had this subject before the method's subject_claim changed, so the block does not stop it. Block the value of that claim.",
    ];
  }
  const advice = subject.startsWith(`${method_id}:`)
    ? `Leave out the "${method_id}:" that starts a token's sub.`
    : subject.includes("*")
      ? "A block names one subject, and * is no wildcard here."
      : "Check its spelling.";
  return [
    `The inventory has no workload of this method with this subject. The block holds for exactly this text. ${advice}`,
  ];
}

export const blockQuery = fields({
  ...pageFields,
  method_id: v.optional(wholeNumber(1)),
  q: v.optional(described(line(2048), "Text in the subject or the reason.")),
});

export function listBlocks(
  { store, now }: Services,
  { cursor, limit, method_id, q }: v.InferOutput<typeof blockQuery>,
): Promise<Page<Block>> {
  return fillPage(
    scan(store, BLOCKS, { after: cursor === undefined ? undefined : blockKey(cursor) }),
    (block) =>
      now() < endOf(block) &&
      block.method_id === (method_id ?? block.method_id) &&
      containsText(q, block.subject, block.reason ?? ""),
    limit,
  );
}
