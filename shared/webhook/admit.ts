import { Outage } from "../util/errors.ts";
import type { JsonObject } from "../util/json.ts";
import { allowingReview, denyingReview, type Review } from "./admission-review.ts";
import { Denial } from "./denial.ts";
import { type Dialect, labelOf } from "./dialects.ts";
import { mutatePod, type PodDefaults } from "./mutate.ts";
import { type Annotations, isMirror, serviceAccountOf } from "./pod.ts";

export type ReadServiceAccount = (namespace: string, name: string) => Promise<Annotations>;

export interface WebhookSettings extends PodDefaults {
  /** Only in the cluster. Without it, the pod's own annotations are all that is read. */
  readServiceAccount?: ReadServiceAccount | undefined;
}

export interface Admission {
  outcome: "patched" | "unchanged" | "denied";
  reason: string | null;
  detail?: string;
  reply: JsonObject;
}

export async function admit(
  { uid, namespace, pod }: Review,
  dialect: Dialect,
  settings: WebhookSettings,
): Promise<Admission> {
  // The registration selects by label too, but it is not ours to rely on.
  if (pod?.metadata?.labels?.[labelOf(dialect)] !== "true" || isMirror(pod))
    return { outcome: "unchanged", reason: null, reply: allowingReview(uid, { patch: [], warnings: [] }) };

  try {
    const ofAccount = (await settings.readServiceAccount?.(namespace, serviceAccountOf(pod))) ?? {};
    const mutation = mutatePod(pod, ofAccount, dialect, settings);
    const outcome = mutation.patch.length > 0 ? "patched" : "unchanged";
    return { outcome, reason: null, reply: allowingReview(uid, mutation) };
  } catch (error) {
    if (!(error instanceof Denial || error instanceof Outage)) throw error;
    // In an outage too: a pod that started without its identity would stay so, and a denied one is tried again.
    const reply =
      error instanceof Denial
        ? denyingReview(uid, 400, error.message)
        : denyingReview(uid, 503, "The pod's service account could not be read. The webhook's log says why.");
    return { outcome: "denied", reason: error.reason, detail: error.message, reply };
  }
}
