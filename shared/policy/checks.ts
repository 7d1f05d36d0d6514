import { excerpt } from "../util/redaction.ts";
import type { Proof } from "./verified-identity.ts";

export interface CheckKind {
  name: string;
  /** What a login is refused for when this check is the first to fail. */
  reason: string;
}

/** From each check's name to its reason. Admins read both, and their programs may depend on them. */
export function checkKinds<Name extends string>(reasons: Record<Name, string>): Record<Name, CheckKind> {
  const kinds = Object.entries<string>(reasons).map(([name, reason]) => [name, { name, reason }]);
  return Object.fromEntries(kinds);
}

/** The checks that belong to no one identity type. A type declares its own beside the code that makes them. */
export const CHECKS = checkKinds({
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
  signing_key: "unknown_key",
  signature: "bad_signature",
  audience: "wrong_audience",
  has_expiry: "missing_expiry",
  expiry: "token_expired",
  not_before: "token_not_yet_valid",
  token_age: "token_too_old",
  not_bound: "bound_credential",
  subject_format: "bad_subject",
  has_rules: "no_rules",
  not_blocked: "workload_blocked",
  scope: "scope_not_granted",
  tags: "tag_not_granted",
  target: "target_not_allowed",
  one_target: "ambiguous_target",
  token_subject: "subject_template_failed",
  token_claims: "claims_template_failed",
  token_size: "templated_output_too_large",
  spiffe_subject: "subject_not_spiffe_id",
  binding: "binding_required",
  single_use: "credential_replayed",
});

/** One comparison that a login went through. For admins only. */
export interface Check {
  name: string;
  ok: boolean;
  expected: string;
  /** What the caller sent: shortened, with anything like a token removed, and otherwise untrusted text. */
  presented: string;
  hint: string | null;
}

/** The credential is not good enough. The caller learns nothing more; the trail holds why. */
export class Refusal extends Error {
  readonly reason: string;

  constructor({ reason }: CheckKind) {
    super(reason);
    this.reason = reason;
  }
}

/** Hints are worked out only for a check that failed and is read. */
export type Hint = string | (() => string | undefined) | undefined;

interface Entry {
  kind: CheckKind;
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
  /** Who the verified credential is of, even if it then fails a check. For the record alone: no rule takes it. */
  proof: Proof | undefined;

  /** Records a check and goes on, so that the admin sees every fault at once. */
  note(kind: CheckKind, ok: boolean, expected: unknown, presented: unknown, hint?: Hint): void {
    this.#entries.push({ kind, ok, expected, presented, hint });
  }

  /** Records a check that later ones build on. */
  require(kind: CheckKind, ok: boolean, expected: unknown, presented: unknown, hint?: Hint): void {
    if (!ok) throw this.refusal(kind, expected, presented, hint);
    this.note(kind, true, expected, presented);
  }

  /** Records a failed check, and returns the error to throw. */
  refusal(kind: CheckKind, expected: unknown, presented: unknown, hint?: Hint): Refusal {
    this.note(kind, false, expected, presented, hint);
    return new Refusal(this.#entries.find((entry) => !entry.ok)?.kind ?? kind);
  }

  refuseIfAnyFailed(): void {
    const failed = this.#entries.find((entry) => !entry.ok);
    if (failed) throw new Refusal(failed.kind);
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

function toCheck({ kind, ok, expected, presented, hint }: Entry): Check {
  const advice = ok ? undefined : typeof hint === "function" ? hint() : hint;
  return { name: kind.name, ok, expected: show(expected), presented: show(presented), hint: advice ?? null };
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
