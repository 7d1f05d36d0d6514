import { type Check, type CheckTrail, Refusal } from "../policy/checks.ts";
import { describeFault, Outage, RequestError } from "../util/errors.ts";

export interface Outcome {
  outcome: "allowed" | "refused" | "invalid" | "limited" | "unavailable";
  reason: string | null;
  /** For admins. A refusal's details are in its checks instead. */
  detail?: string;
}

export const ALLOWED: Outcome = { outcome: "allowed", reason: null };

export function outcomeOf(error: unknown): Outcome {
  if (error instanceof Refusal) return { outcome: "refused", reason: error.reason };
  if (error instanceof Outage) return { outcome: "unavailable", reason: error.reason, detail: error.message };
  if (error instanceof RequestError) {
    return {
      outcome: error.status === 429 ? "limited" : "invalid",
      reason: error.code,
      detail: error.message,
    };
  }
  return { outcome: "unavailable", reason: "internal_error", detail: describeFault(error) };
}

/** The trail's checks, ending with a failed one even when it was no check that stopped the login. */
export function explainedChecks(trail: CheckTrail, { outcome, reason, detail }: Outcome): Check[] {
  if (detail === undefined) return trail.checks();
  const [name, expected] =
    outcome === "limited"
      ? (["login_rate", "within max_logins_per_minute"] as const)
      : (["upstream", "an answer"] as const);
  return [...trail.checks(), { name, ok: false, expected, presented: reason ?? "", hint: detail }];
}
