import type { RefusalSummary } from "../../../../shared/activity/login-records.ts";
import type { Health } from "../../../../shared/admin/resources/methods/health.ts";
import { methods } from "../../../../shared/admin/resources/methods/methods.ts";
import type { Method } from "../../../../shared/model/configuration.ts";
import type { Services } from "../../../../shared/services.ts";
import type { JsonObject } from "../../../../shared/util/json.ts";
import type { ConnectionChoice } from "../connection-choices.ts";
import type { Visit } from "../visit.ts";
import type { Html } from "./html.ts";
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

export async function viewsOf(services: Services, items: Method[]): Promise<MethodView[]> {
  return (await methods.present(items, services)) as unknown as MethodView[];
}

export const HEALTH_STATES = {
  failing: ["bad", "Failing"],
  healthy: ["good", "Healthy"],
  unused: ["quiet", "Not used yet"],
  disabled: ["quiet", "Disabled"],
} satisfies Record<string, [Tone, string]>;

export function healthState(
  method: MethodView,
  connection: ConnectionChoice | undefined,
): keyof typeof HEALTH_STATES {
  if (method.disabled || connection?.disabled) return "disabled";
  if (method.last_error) return "failing";
  return method.last_used_at ? "healthy" : "unused";
}

export function healthBadge(method: MethodView, connection: ConnectionChoice | undefined): Html {
  const [tone, label] = HEALTH_STATES[healthState(method, connection)];
  return status(tone, connection?.disabled && !method.disabled ? "Connection disabled" : label);
}

export function reasonOf({ reason, outcome }: Pick<RefusalSummary, "reason" | "outcome">): string {
  return capitalised(spaced(reason ?? outcome)).replace(/\b(arn|sts|spiffe|id)\b/gi, (word) =>
    word.toUpperCase(),
  );
}

export function refusalTable({ url, services }: Visit, refusals: RefusalSummary[]): Html {
  return table(
    ["Reason", "Claims", "When"],
    refusals.map((refusal) => [
      rowLink(url(`/refusals/${refusal.request_id}`), reasonOf(refusal), refusal.message),
      refusal.claims_verified ? muted("Verified") : status("warn", "Unverified"),
      relativeTime(refusal.time, services.now()),
    ]),
  );
}
