import * as v from "valibot";
import type { Connection, Method } from "../../model/configuration.ts";
import type { Services } from "../../services.ts";
import { scan } from "../../store/record-io.ts";
import { RequestError } from "../../util/errors.ts";
import type { JsonObject } from "../../util/json.ts";
import { fields, oneOf, validate } from "../../util/schema.ts";
import {
  APPROVAL_STATUSES,
  APPROVALS,
  type Approval,
  approvalKey,
  type HeldChange,
  statusOf,
} from "../changes/approval-records.ts";
import { fillPage, MAX_PAGE_CHARACTERS, type Page, pageFields } from "../changes/paging.ts";
import { nameOf, summaryOf } from "../changes/submit.ts";
import { ROOM } from "../changes/transaction.ts";
import { resourceOf } from "../resources/all.ts";
import { connections } from "../resources/connections.ts";
import { methods } from "../resources/methods/methods.ts";
import { concernsAnyone, type Preview, previewChange } from "../resources/methods/preview.ts";
import { contentOf } from "./approvals.ts";
import { staleReason, Trial } from "./trial.ts";

export interface ChangeView {
  summary: string;
  resource: string;
  resource_id: number | string;
  before: JsonObject | null;
  after: JsonObject | null;
  warnings?: string[] | undefined;
  /** Of a change to a method that waits: whom it would let in or lock out, as of now. */
  preview?: Preview | undefined;
}

export interface ApprovalView extends Approval, Partial<Omit<ChangeView, "summary">> {
  /** Of a batch, when it is read alone. */
  changes?: ChangeView[];
  payload?: unknown;
}

function describeChange({ resource: kind, change }: HeldChange): ChangeView {
  const resource = resourceOf(kind);
  const { before, after } = change;
  const { action, ...record } = nameOf(resource, change);
  return {
    summary: summaryOf(resource, change),
    ...record,
    before: before ? resource.describe(before) : null,
    after: after ? resource.describe(after) : null,
    warnings: resource.changeWarnings?.(change),
  };
}

async function addWarnings(
  view: ChangeView,
  { resource, change: { after } }: HeldChange,
  services: Services,
): Promise<void> {
  const found = after ? await resourceOf(resource).warningsForApprover?.(after, services) : undefined;
  if (found?.length) view.warnings = [...(view.warnings ?? []), ...found];
}

async function previewOf(
  services: Services,
  { resource, change }: HeldChange,
  unsaved?: Connection[],
): Promise<Preview | undefined> {
  if (resource !== methods.kind) return undefined;
  return previewChange(services, change.before as Method | null, change.after as Method | null, unsaved);
}

/**
 * A list leaves out a batch's changes, and the previews, each of which reads and judges all of a method's workloads.
 * A batch is examined only when it is read: asking for it, or making it, may have taken most of the request's time.
 */
export async function presentApproval(
  services: Services,
  approval: Approval,
  occasion: "list" | "reply" | "reading",
): Promise<ApprovalView> {
  const view = { ...approval, status: statusOf(approval, services.now()) };
  if (occasion === "list" && approval.change_count) return view;
  const content = await contentOf(services, approval);
  if ("payload" in content) return { ...view, payload: content.payload };
  const isPending = view.status === "pending";
  if ("changes" in content) {
    const changes = content.changes.map(describeChange);
    if (!isPending || occasion !== "reading") return { ...view, changes };
    const first = approval.changes_made;
    const warnings = await examineBatch(services, content.changes.slice(first), changes.slice(first));
    return { ...view, changes, warnings };
  }
  const change = describeChange(content);
  if (isPending) await addWarnings(change, content, services);
  return {
    ...change,
    ...view,
    preview: isPending && occasion !== "list" ? await previewOf(services, content) : undefined,
  };
}

const MAX_EXAMINING_MS = 10_000;
const MAY_STOP_HALFWAY =
  "This batch is too large for one commit. If it is rejected, or a record changes, while it is being made, the changes before that point stay.";

/** Gives each view its warnings, as of the whole batch, and its preview. Returns the warnings about no one change. */
async function examineBatch(services: Services, held: HeldChange[], views: ChangeView[]): Promise<string[]> {
  const startedAt = performance.now();
  const trial = new Trial(services);
  const cannotBeMade = (why: string): string[] => [`This cannot be made as things are now: ${why}`];
  // Each change has an audit entry too.
  let writes = held.length;
  try {
    for (const change of held) {
      const staged = await trial.stageHeld(change);
      if (!staged) return cannotBeMade(`${staleReason(change)}.`);
      writes += staged.writes.length;
    }
  } catch (error) {
    if (error instanceof RequestError) return cannotBeMade(error.message);
    throw error;
  }

  const unsaved = held.flatMap(({ resource, change: { after } }) =>
    resource === connections.kind && after ? (after as Connection) : [],
  );
  const warnings = writes > ROOM.writes ? [MAY_STOP_HALFWAY] : [];
  let characters = 0;
  for (const [index, change] of held.entries()) {
    if (performance.now() - startedAt > MAX_EXAMINING_MS || characters > MAX_PAGE_CHARACTERS / 2)
      return [
        ...warnings,
        `The last ${held.length - index} changes were not examined for warnings, nor for whom they lock out: the batch is too large for that. Read them with care, or ask for smaller batches.`,
      ];
    const view = views[index] as ChangeView;
    await addWarnings(view, change, trial.services);
    const preview = await previewOf(services, change, unsaved);
    if (preview && (view.before || concernsAnyone(preview))) view.preview = preview;
    characters += JSON.stringify([view.preview, view.warnings]).length;
  }
  return warnings;
}

export const approvalQuery = fields({ ...pageFields, status: v.optional(oneOf(APPROVAL_STATUSES)) });

/** Newest first. */
export function listApprovals(
  services: Services,
  parameters: Record<string, string>,
): Promise<Page<ApprovalView>> {
  const { cursor, limit, status } = validate(approvalQuery, parameters);
  async function* matching(): AsyncGenerator<{ value: ApprovalView }> {
    for await (const { value } of scan(services.store, APPROVALS, {
      after: cursor === undefined ? undefined : approvalKey(cursor),
    })) {
      if (status === undefined || statusOf(value, services.now()) === status)
        yield { value: await presentApproval(services, value, "list") };
    }
  }
  return fillPage(matching(), () => true, limit);
}
