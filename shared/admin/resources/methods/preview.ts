import { aliasOf } from "../../../activity/roster.ts";
import type { Sighting } from "../../../activity/sighting.ts";
import { identityType } from "../../../identity/registry.ts";
import type { Verdict } from "../../../login/replay.ts";
import type { Connection, Method } from "../../../model/configuration.ts";
import { CHECKS, type Check } from "../../../policy/checks.ts";
import type { Services } from "../../../services.ts";
import { labelOf } from "../../../store/sealer.ts";
import { isSameJson, type JsonObject } from "../../../util/json.ts";
import { excerpt } from "../../../util/redaction.ts";
import { listRefusals } from "../../activity/refusals.ts";
import { type Coverage, coverageOf, inventoryOf, readRetention } from "../../activity/workloads.ts";
import { createJudge, isAdmitted, type Judge } from "./judge.ts";
import { clashOf, rivalsOf } from "./rivals.ts";

export const PREVIEW_LISTS = ["kept", "lost", "gained", "unknown", "still_refused"] as const;
type PreviewList = (typeof PREVIEW_LISTS)[number];

export interface PreviewItem {
  subject: string;
  alias?: string | undefined;
  last_seen_at: string;
  /** Only for the workload of another method, whose login the change makes ambiguous. */
  method_id?: number;
  /** Of one that is refused: those that fail. */
  checks?: Check[];
  /** Of one that is unknown. */
  reason?: string;
  /** Only if the sub of its tokens changes. */
  issued_sub?: { before: string; after: string };
}

/** What a change to a method does to the workloads that have logged in, or lately tried to. */
export interface Preview extends Record<PreviewList, PreviewItem[]>, Coverage {}

export function concernsAnyone({ lost, gained, unknown, kept }: Preview): boolean {
  return lost.length + gained.length + unknown.length > 0 || kept.some(({ issued_sub }) => issued_sub);
}

/** These keep a reply within what Lambda can send. */
const ITEMS_WITH_ALL_CHECKS = 50;
const MAX_CHECKS = 10;
const MAX_SUB_LENGTH = 600;

/** Of other methods' workloads. */
const MAX_BYSTANDERS = 200;

function add(
  preview: Preview,
  list: PreviewList,
  { workload, time }: Sighting,
  verdict: Verdict,
  more: Partial<PreviewItem>,
): void {
  const items = preview[list];
  const checks =
    verdict.outcome === "refused"
      ? verdict.checks.slice(0, items.length < ITEMS_WITH_ALL_CHECKS ? MAX_CHECKS : 1)
      : undefined;
  const reason = verdict.outcome === "unknown" ? verdict.reason : undefined;
  items.push({
    subject: workload.subject,
    alias: aliasOf(workload),
    last_seen_at: time,
    checks,
    reason,
    ...more,
  });
}

/** Null for `before` is a creation, and for `after` a deletion. */
export async function previewChange(
  services: Services,
  before: Method | null,
  after: Method | null,
  unsaved: Connection[] = [],
): Promise<Preview> {
  const { records, coverage } = before
    ? await inventoryOf(services, before.id)
    : { records: [], coverage: coverageOf(await readRetention(services), false) };
  const preview: Preview = { kept: [], lost: [], gained: [], unknown: [], still_refused: [], ...coverage };
  const changed = after ?? (before && { ...before, disabled: true });
  if (!changed || coverage.retention_days === 0) return preview;

  const [judgeNow, judgeThen] = [createJudge(services), createJudge(services, unsaved)];
  const mayAdmitMore =
    !changed.disabled &&
    (!before ||
      before.disabled ||
      before.app_connection_id !== changed.app_connection_id ||
      !isSameJson(before.config, changed.config));
  const rivals = mayAdmitMore ? await rivalsOf(services, changed) : [];
  if (before) {
    const trial = {
      before,
      after: changed,
      judgeNow,
      judgeThen,
      rivals,
      untried: untriedFields(before, changed),
    };
    for (const record of records) await place(preview, trial, record, true);
    for (const { sighting } of await listRefusals(services, before.id))
      if (sighting) await place(preview, trial, sighting, false);
  }

  let bystanders = 0;
  for (const rival of rivals) {
    for (const record of (await inventoryOf(services, rival.id)).records) {
      const clash =
        record.names_connection &&
        bystanders < MAX_BYSTANDERS &&
        (await clashOf(judgeThen, record, rival, [changed]));
      if (!clash || (await judgeNow(rival, record)).outcome === "refused") continue;
      const wasRival = before?.app_connection_id === rival.app_connection_id;
      if (before && wasRival && (await clashOf(judgeNow, record, rival, [before]))?.outcome === "refused")
        continue;
      add(preview, clash.outcome === "refused" ? "lost" : "unknown", record, clash, { method_id: rival.id });
      bystanders++;
    }
  }
  return preview;
}

interface Trial {
  before: Method;
  after: Method;
  judgeNow: Judge;
  judgeThen: Judge;
  rivals: Method[];
  untried: string[];
}

/** Puts one of the method's own workloads in its list. `hadToken` is false for a login that was refused. */
async function place(preview: Preview, trial: Trial, sighting: Sighting, hadToken: boolean): Promise<void> {
  const now = await trial.judgeNow(trial.before, sighting);
  // It was refused for something that no recorded login shows, or the method has been put right since.
  if (!hadToken && now.outcome === "allowed") return;
  const byRules = await trial.judgeThen(trial.after, sighting);
  const then =
    byRules.outcome === "refused" ? byRules : ((await obstacleTo(trial, sighting, now)) ?? byRules);

  const worksNow = hadToken && now.outcome !== "refused";
  const list = (
    {
      refused: worksNow ? "lost" : "still_refused",
      allowed: worksNow ? "kept" : "gained",
      unknown: "unknown",
    } as const
  )[then.outcome];
  if (!hadToken && preview[list].some(({ subject }) => subject === sighting.workload.subject)) return;
  const [was, becomes] = [now, byRules].map((verdict) =>
    verdict.outcome === "allowed" ? verdict.grant.subject : undefined,
  );
  const isRenamed =
    then.outcome !== "refused" && was !== undefined && becomes !== undefined && was !== becomes;
  const issued_sub = isRenamed && {
    issued_sub: { before: excerpt(was, MAX_SUB_LENGTH), after: excerpt(becomes, MAX_SUB_LENGTH) },
  };
  add(preview, list, sighting, then, { ...issued_sub });
}

/** What may still stop a login that the changed method would admit. */
async function obstacleTo(
  { before, after, judgeThen, rivals, untried }: Trial,
  sighting: Sighting,
  now: Verdict,
): Promise<Verdict | undefined> {
  if (sighting.names_connection && before.app_connection_id !== after.app_connection_id) {
    const check: Check = {
      name: CHECKS.one_method.name,
      ok: false,
      expected: "a method of the connection that the login names",
      presented: `app connection ${before.app_connection_id}`,
      hint: "It logs in with the client id of the connection that the method leaves. Have it use the method's own first.",
    };
    return { outcome: "refused", checks: [check], isAdmitted: false };
  }
  // One that is admitted now has had its tokens, so no other method admits it.
  const clash =
    sighting.names_connection && !isAdmitted(now)
      ? await clashOf(judgeThen, sighting, after, rivals)
      : undefined;
  if (clash || untried.length === 0) return clash;
  return { outcome: "unknown", reason: `Only a real login can try the change to ${untried.join(", ")}.` };
}

/** The fields that change, and that recorded claims cannot be tried against: keys, addresses and the like. */
function untriedFields(before: Method, after: Method): string[] {
  const [old, current] = [before.config as JsonObject, after.config as JsonObject];
  const { constraints } = identityType(before.type).saveChecks;
  const rules = [...constraints(old), ...constraints(current)].map(({ field }) => field);
  const maxAgeOf = ({ max_token_age_seconds }: JsonObject): number =>
    Number(max_token_age_seconds ?? Infinity);
  const harmless = new Set([
    ...rules,
    "custom_claim_rules",
    "expected_audience",
    "subject_claim",
    !current.single_use && "single_use",
    // A platform's token is older at some logins than at others.
    maxAgeOf(current) >= maxAgeOf(old) && "max_token_age_seconds",
  ]);
  const changed = Object.keys({ ...old, ...current }).filter(
    (field) => !harmless.has(field) && !isSameJson(old[field], current[field]),
  );
  return labelOf(before.sealed_reviewer_token ?? "") === labelOf(after.sealed_reviewer_token ?? "")
    ? changed
    : [...changed, "reviewer_token"];
}
