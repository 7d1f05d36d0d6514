import { aliasOf } from "../../../activity/roster.ts";
import type { Sighting } from "../../../activity/sighting.ts";
import { identityType } from "../../../identity/registry.ts";
import { replay, type Verdict } from "../../../login/replay.ts";
import { type Connection, connectionKey, type Method } from "../../../model/configuration.ts";
import type { Check } from "../../../policy/checks.ts";
import type { Services } from "../../../services.ts";
import { RecordCache } from "../../../store/record-cache.ts";
import { put } from "../../../store/record-io.ts";
import type { Store } from "../../../store/store.ts";
import { sharePendingTasks } from "../../../util/async.ts";
import { isSameJson, type JsonObject } from "../../../util/json.ts";
import { createPace } from "../../../util/pace.ts";
import { excerpt } from "../../../util/text.ts";
import { listRefusals } from "../../activity/refusals.ts";
import { type Coverage, inventoryOf } from "../../activity/workloads.ts";

export const PREVIEW_LISTS = ["kept", "lost", "gained", "unknown", "still_refused"] as const;
type PreviewList = (typeof PREVIEW_LISTS)[number];

export interface PreviewItem {
  subject: string;
  alias?: string | undefined;
  last_seen_at: string;
  /** Of one that is refused: those that fail. */
  checks?: Check[];
  /** Of one that is unknown. */
  reason?: string;
  /** Only if the sub of its tokens changes. */
  issued_sub?: { before: string; after: string };
}

/** What a change to a method does to the workloads that have logged in, or lately tried to. */
export interface Preview extends Record<PreviewList, PreviewItem[]>, Coverage {}

/** Well within a request's deadline. */
const MAX_JUDGING_MS = 12_000;
/** These keep a reply within what Lambda can send. */
const ITEMS_WITH_ALL_CHECKS = 50;
const MAX_CHECKS = 10;
const MAX_SUB_LENGTH = 600;

/** Judges recorded logins by one version of a method, and by connections that may not be saved yet. */
export function judgeBy(
  services: Services,
  method: Method,
  unsaved: Connection[] = [],
): (sighting: Sighting) => Promise<Verdict> {
  const { store } = services;
  const overlay: Store = {
    // Never from a replica: a preview must know of a change that was just made.
    async get(key) {
      const connection = unsaved.find(({ id }) => connectionKey(id) === key);
      return connection
        ? { key, value: put(connectionKey(connection.id), connection).value ?? "", revision: "unsaved" }
        : store.get(key);
    },
    list: (prefix, page) => store.list(prefix, page),
    commit: () => Promise.reject(new TypeError("A preview saves nothing.")),
  };
  const records = new RecordCache(overlay, () => 0, sharePendingTasks());
  const { verifier } = identityType(method.type);
  const pace = createPace();
  const leastMicroseconds = 100 + JSON.stringify(method.config).length / 10;
  let deadline: number | undefined;
  return async (sighting) => {
    const startedAt = performance.now();
    deadline ??= startedAt + MAX_JUDGING_MS;
    if (startedAt > deadline)
      return {
        outcome: "unknown",
        reason: "The rules took too long to try on every workload.",
        isUntried: true,
      };
    const verdict = await replay({ ...services, records }, method, verifier, sighting);
    await pace(Math.max(leastMicroseconds, (performance.now() - startedAt) * 1000));
    return verdict;
  };
}

/** Null for `after` is a deletion. */
export async function previewChange(
  services: Services,
  before: Method,
  after: Method | null,
  unsaved: Connection[] = [],
): Promise<Preview> {
  const [{ records, coverage }, refusals] = await Promise.all([
    inventoryOf(services, before.id),
    listRefusals(services, before.id),
  ]);
  const refused = coverage.retention_days === 0 ? [] : refusals.flatMap(({ sighting }) => sighting ?? []);
  const changed = after ?? { ...before, disabled: true };
  const [judgeNow, judgeThen] = [judgeBy(services, before), judgeBy(services, changed, unsaved)];
  const untried = untriedFields(before, changed);
  const moves = before.app_connection_id !== changed.app_connection_id;
  const preview: Preview = { kept: [], lost: [], gained: [], unknown: [], still_refused: [], ...coverage };

  async function place(sighting: Sighting, hadToken: boolean): Promise<void> {
    const [now, then] = [await judgeNow(sighting), await judgeThen(sighting)];
    // It was refused for something that no recorded login shows, or the method has been put right since.
    if (!hadToken && now.outcome === "allowed") return;
    const worksNow = hadToken && now.outcome !== "refused";
    const { workload, time } = sighting;
    const add = (list: PreviewList, more: Partial<PreviewItem> = {}): void => {
      if (hadToken || !preview[list].some(({ subject }) => subject === workload.subject))
        preview[list].push({
          subject: workload.subject,
          alias: aliasOf(workload),
          last_seen_at: time,
          ...more,
        });
    };

    if (then.outcome === "refused") {
      const list = worksNow ? "lost" : "still_refused";
      return add(list, {
        checks: then.checks.slice(0, preview[list].length < ITEMS_WITH_ALL_CHECKS ? MAX_CHECKS : 1),
      });
    }
    if (then.outcome === "unknown") return add("unknown", { reason: then.reason });
    const [was, becomes] = [now.outcome === "allowed" ? now.grant : undefined, then.grant];
    const issued_sub = was &&
      was.subject !== becomes.subject && {
        issued_sub: {
          before: excerpt(was.subject, MAX_SUB_LENGTH),
          after: excerpt(becomes.subject, MAX_SUB_LENGTH),
        },
      };
    const unshown = becomes.connection.require_binding.filter(
      (binding) => !was?.connection.require_binding.includes(binding),
    );
    const reason =
      (untried.length > 0 && `Only a real login can try the change to ${untried.join(", ")}.`) ||
      (unshown.length > 0 &&
        `The connection requires ${unshown.join(" and ")}, which the workload may not send.`) ||
      (moves &&
        sighting.names_connection &&
        "It logs in with the client id of the connection that the method leaves.");
    if (reason) add("unknown", { reason, ...issued_sub });
    else add(worksNow ? "kept" : "gained", { ...issued_sub });
  }

  for (const record of records) await place(record, true);
  for (const sighting of refused) await place(sighting, false);
  return preview;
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
    !current.single_use && "single_use",
    // A platform's token is older at some logins than at others.
    maxAgeOf(current) >= maxAgeOf(old) && "max_token_age_seconds",
  ]);
  const changed = Object.keys({ ...old, ...current }).filter(
    (field) => !harmless.has(field) && !isSameJson(old[field], current[field]),
  );
  return before.sealed_reviewer_token === after.sealed_reviewer_token
    ? changed
    : [...changed, "reviewer_token"];
}
