import { outcomeOf } from "../../shared/activity/outcome.ts";
import type { Platform } from "../../shared/model/platform.ts";
import { Overloaded } from "../../shared/util/place.ts";
import { excerpt } from "../../shared/util/redaction.ts";
import { elapsedMs, isoTime } from "../../shared/util/time.ts";
import { MAX_REVIEW_BYTES, type Review, readReview } from "../../shared/webhook/admission-review.ts";
import { type Admission, admit, type WebhookSettings } from "../../shared/webhook/admit.ts";
import { DIALECTS, type Dialect } from "../../shared/webhook/dialects.ts";
import { serviceAccountOf } from "../../shared/webhook/pod.ts";
import { type App, type AppContext, jsonReply, type Routes, requestIdOf } from "../http/app.ts";
import { readText } from "../http/body.ts";

/** All that the webhook needs: no store and no signer. */
export type Webhook = WebhookSettings & Pick<Platform, "log" | "now">;

/** With the service. Public, and safe so: a reply holds only what the request and the service's URL give. */
export const webhookRoutes: Routes = (app, { issuer, log, now }) =>
  addWebhookRoutes(app, { url: issuer, log, now });

export function addWebhookRoutes(app: App, webhook: Webhook): void {
  for (const dialect of DIALECTS) app.post(dialect.path, (c) => answerReview(c, dialect, webhook));
}

type Verdict = Omit<Admission, "outcome" | "reply"> & { outcome: Admission["outcome"] | "invalid" };

async function answerReview(c: AppContext, dialect: Dialect, webhook: Webhook): Promise<Response> {
  const started = performance.now();
  let review: Review | undefined;
  const record = ({ outcome, reason, detail }: Verdict): void =>
    webhook.log({
      event: "webhook",
      time: isoTime(webhook.now()),
      request_id: requestIdOf(c),
      outcome,
      reason,
      mode: dialect.name,
      ...subjectOf(review),
      duration_ms: elapsedMs(started),
      detail,
    });

  try {
    review = await readReview(await readText(c, MAX_REVIEW_BYTES));
    const admission = await admit(review, dialect, webhook);
    record(admission);
    return jsonReply(c, admission.reply);
  } catch (error) {
    if (error instanceof Overloaded) throw error;
    // Under failurePolicy Fail, a fault of ours keeps the pod out as a denial does.
    const failure = outcomeOf(error);
    record({ ...failure, outcome: failure.outcome === "invalid" ? "invalid" : "denied" });
    throw error;
  }
}

/** Names alone, and unverified: the rest of a pod may hold secrets. */
function subjectOf(review: Review | undefined): Record<string, string | null> {
  const pod = review?.pod;
  const shown = (name: string | null | undefined): string | null => (name ? excerpt(name, 253) : null);
  return {
    namespace: shown(review?.namespace),
    pod: shown(pod?.metadata?.name || pod?.metadata?.generateName),
    service_account: shown(pod && serviceAccountOf(pod)),
  };
}
