import { excerpt } from "../util/text.ts";

/** Each check's name, and the reason that a login gets when that check is the first to fail. */
const REASON_BY_CHECK = {
  method: "unknown_method",
  one_method: "ambiguous_method",
  method_type: "wrong_credential_type",
  method_enabled: "method_disabled",
  connection_enabled: "connection_disabled",
  token_format: "malformed_token",
  algorithm: "algorithm_not_allowed",
  header: "header_not_allowed",
  not_our_token: "own_token",
  issuer: "wrong_issuer",
  tenant: "wrong_tenant",
  trust_domain: "wrong_trust_domain",
  signing_key: "unknown_key",
  signature: "bad_signature",
  audience: "wrong_audience",
  has_expiry: "missing_expiry",
  expiry: "token_expired",
  not_before: "token_not_yet_valid",
  token_age: "token_too_old",
  not_bound: "bound_credential",
  subject_format: "bad_subject",
  self_review: "self_review_rejected",
  token_review: "token_review_denied",
  review_audience: "review_audience_missing",
  sts_host: "sts_host_not_allowed",
  sts_request: "bad_sts_request",
  audience_signed: "audience_not_signed",
  signature_time: "signature_expired",
  sts_reply: "sts_rejected",
  partition: "wrong_partition",
  has_rules: "no_rules",
  allowed_namespaces: "namespace_not_allowed",
  allowed_sa_names: "service_account_not_allowed",
  allowed_arns: "arn_not_allowed",
  email_verified: "email_not_verified",
  allowed_emails: "email_not_allowed",
  allowed_subjects: "subject_not_allowed",
  subject: "subject_not_allowed",
  allowed_object_ids: "object_id_not_allowed",
  allowed_spiffe_ids: "spiffe_id_not_allowed",
  custom_claim_rules: "claim_not_allowed",
  scope: "scope_not_granted",
  tags: "tag_not_granted",
  target: "target_not_allowed",
  binding: "binding_required",
  single_use: "credential_replayed",
} as const;

type CheckKind = keyof typeof REASON_BY_CHECK;
export type CheckName = CheckKind | `custom_claim_rules.${string}`;
export type RefusalReason = (typeof REASON_BY_CHECK)[CheckKind];

/** One comparison that a login went through. For admins only. */
export interface Check {
  name: CheckName | "upstream" | "login_rate";
  ok: boolean;
  expected: string;
  /** What the caller sent: shortened, with anything like a token removed, and otherwise untrusted text. */
  presented: string;
  hint: string | null;
}

/** The credential is not good enough. The caller learns nothing more; the trail holds why. */
export class Refusal extends Error {
  readonly reason: RefusalReason;

  constructor(check: CheckName) {
    const reason = REASON_BY_CHECK[check.split(".", 1)[0] as CheckKind];
    super(reason);
    this.reason = reason;
  }
}

/** Hints are worked out only for a check that failed and is read. */
export type Hint = string | (() => string | undefined) | undefined;

interface Entry {
  name: CheckName;
  ok: boolean;
  expected: unknown;
  presented: unknown;
  hint: Hint;
}

/** The checks of one login, in order. Values are kept raw or as functions, so an allowed login formats nothing. */
export class CheckTrail {
  readonly #entries: Entry[] = [];
  /** False until a signature, the cluster or STS has vouched for the presented values. */
  verified = false;

  /** Records a check and goes on, so that the admin sees every fault at once. */
  note(name: CheckName, ok: boolean, expected: unknown, presented: unknown, hint?: Hint): void {
    this.#entries.push({ name, ok, expected, presented, hint });
  }

  /** Records a check that later ones build on. */
  require(name: CheckName, ok: boolean, expected: unknown, presented: unknown, hint?: Hint): void {
    if (!ok) throw this.refusal(name, expected, presented, hint);
    this.note(name, true, expected, presented);
  }

  /** Records a failed check, and returns the error to throw. */
  refusal(name: CheckName, expected: unknown, presented: unknown, hint?: Hint): Refusal {
    this.note(name, false, expected, presented, hint);
    return new Refusal(this.#entries.find((entry) => !entry.ok)?.name ?? name);
  }

  refuseIfAnyFailed(): void {
    const failed = this.#entries.find((entry) => !entry.ok);
    if (failed) throw new Refusal(failed.name);
  }

  passedCount(): number {
    return this.#entries.filter((entry) => entry.ok).length;
  }

  checks(): Check[] {
    return this.#entries.map(toCheck);
  }

  failedChecks(): Check[] {
    return this.#entries.filter((entry) => !entry.ok).map(toCheck);
  }
}

function toCheck({ name, ok, expected, presented, hint }: Entry): Check {
  const advice = ok ? undefined : typeof hint === "function" ? hint() : hint;
  return { name, ok, expected: show(expected), presented: show(presented), hint: advice ?? null };
}

const SHOWN_LENGTH = 500;

function show(given: unknown): string {
  const value: unknown = typeof given === "function" ? given() : given;
  if (value === undefined) return "(absent)";
  const single = Array.isArray(value) && value.length === 1 ? (value[0] as unknown) : value;
  return excerpt(typeof single === "string" ? single : JSON.stringify(single), SHOWN_LENGTH);
}

/** As much of a long list as its check would show, so that the rest need not be kept or formatted. */
export function shownPart(texts: readonly string[]): readonly string[] {
  let length = 0;
  const past = texts.findIndex((text) => {
    length += text.length + 3;
    return length > 4 * SHOWN_LENGTH;
  });
  // Two at least, so that a list is still shown as a list.
  return past === -1 ? texts : texts.slice(0, past + 2).map((text) => text.slice(0, 4 * SHOWN_LENGTH));
}
