import { excerpt } from "../shared/util/redaction.ts";
import { showInvisible } from "../shared/util/text.ts";

/**
 * - `configuration`: an option or a variable is missing or wrong, or the URL is not Tokenferry's.
 * - `credential`: the platform has no credential for this workload.
 * - `refused`: Tokenferry did not accept the credential.
 * - `unavailable`: Tokenferry or the platform failed or is throttling. Only this kind is retried.
 */
export type FailureKind = "configuration" | "credential" | "refused" | "unavailable";

export interface FailureDetails {
  requestId?: string | undefined;
  retryAfterMs?: number | undefined;
}

/** There is no token. The message never holds a credential. */
export class LoginError extends Error {
  readonly kind: FailureKind;
  /** By this an admin finds the exact reason. */
  readonly requestId: string | undefined;
  readonly retryAfterMs: number | undefined;

  constructor(kind: FailureKind, message: string, { requestId, retryAfterMs }: FailureDetails = {}) {
    super(requestId ? `${message}\nRequest id: ${requestId}` : message);
    this.name = "LoginError";
    this.kind = kind;
    this.requestId = requestId;
    this.retryAfterMs = retryAfterMs;
  }
}

export function misconfigured(message: string): LoginError {
  return new LoginError("configuration", message);
}

export function noCredential(message: string): LoginError {
  return new LoginError("credential", message);
}

/** Someone else's text, as it may stand in a message. */
export function shown(text: string): string {
  return showInvisible(excerpt(text, 500));
}
