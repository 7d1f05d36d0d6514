import { type Key, sortable } from "../store/record-io.ts";
import { sha256 } from "../util/digest.ts";

/** What logins and introspection need to know of a block. */
export interface BlockMark {
  id: number;
  /** Epoch milliseconds, or null for never. Logins are refused until then, and no earlier token is active. */
  until: number | null;
}

/** By the hash of the subject. A mark outlasts its block, for as long as a token from before its end can live. */
export type BlockMarks = Record<string, BlockMark>;

/** One record for each method, so that a login reads one however many workloads there are. */
export function blockMarksKey(methodId: number): Key<BlockMarks> {
  return `config/revoked-workloads/${sortable(methodId)}`;
}

/** The block that shuts this subject out at that time. */
export async function blockAt(
  marks: BlockMarks | undefined,
  subject: string,
  timeMs: number,
): Promise<BlockMark | undefined> {
  const mark = marks?.[await sha256(subject)];
  return mark && timeMs < (mark.until ?? Infinity) ? mark : undefined;
}
