import type { RefusalSummary } from "../../../../shared/activity/login-records.ts";
import type { Health, HealthState } from "../../../../shared/admin/activity/health.ts";
import { methods } from "../../../../shared/admin/resources/methods/methods.ts";
import type { Method } from "../../../../shared/model/configuration.ts";
import type { Services } from "../../../../shared/services.ts";
import type { JsonObject } from "../../../../shared/util/json.ts";
import type { Visit } from "../visit.ts";
import type { Content, Html } from "./html.ts";
import { rowLink, table } from "./lists.ts";
import { muted, status, type Tone } from "./parts.ts";
import { capitalised, relativeTime, spaced } from "./words.ts";

/** A method as the API shows it. */
export interface MethodView extends Omit<Method<JsonObject>, "sealed_reviewer_token">, Health {
  scopes: string[];
  inherits_scopes: boolean;
  has_reviewer_token?: boolean;
  audience: string;
  warnings: string[];
}

export async function viewOf(services: Services, method: Method): Promise<MethodView> {
  const [view] = await methods.present([method], services);
  return view as unknown as MethodView;
}

export const HEALTH_LABELS: Record<HealthState, [Tone, string]> = {
  failing: ["bad", "Failing"],
  healthy: ["good", "Healthy"],
  unused: ["quiet", "Not used yet"],
  disabled: ["quiet", "Disabled"],
};

export function healthBadge({ health, disabled }: Pick<MethodView, "health" | "disabled">): Html {
  const [tone, label] = HEALTH_LABELS[health];
  return status(tone, health === "disabled" && !disabled ? "Connection disabled" : label);
}

export function reasonOf({ reason, outcome }: Pick<RefusalSummary, "reason" | "outcome">): string {
  return capitalised(spaced(reason ?? outcome)).replace(/\b(arn|sts|spiffe|id)\b/gi, (word) =>
    word.toUpperCase(),
  );
}

/** With `methodOf`, it has a column that says where each was refused. */
export function refusalTable<Refusal extends RefusalSummary>(
  { url, services }: Visit,
  refusals: Refusal[],
  methodOf?: (refusal: Refusal) => Content,
): Html {
  return table(
    ["Reason", ...(methodOf ? ["Method"] : []), "Claims", "When"],
    refusals.map((refusal) => [
      rowLink(url(`/refusals/${refusal.request_id}`), reasonOf(refusal), refusal.message),
      ...(methodOf ? [methodOf(refusal)] : []),
      refusal.claims_verified ? muted("Verified") : status("warn", "Unverified"),
      relativeTime(refusal.time, services.now()),
    ]),
  );
}
