/** A request that cannot be served, for a reason that the caller may read. */
export class RequestError extends Error {
  readonly status: 400 | 401 | 403 | 404 | 405 | 409 | 412 | 413 | 429;
  readonly code: string;
  readonly headers: Record<string, string>;

  constructor(
    status: RequestError["status"],
    code: string,
    message: string,
    headers: Record<string, string> = {},
  ) {
    super(message);
    this.status = status;
    this.code = code;
    this.headers = headers;
  }
}

/** The message always starts with the field's path, so that a form or a file can point at it. */
export function invalidField(field: string, problem: string): RequestError {
  return new RequestError(400, "invalid_request", `${field}: ${problem}`);
}

export function notFound(what: string): RequestError {
  return new RequestError(404, "not_found", `There is no ${what}.`);
}

export function conflict(message: string): RequestError {
  return new RequestError(409, "conflict", message);
}

export function forbidden(message: string): RequestError {
  return new RequestError(403, "forbidden", message);
}

export type OutageReason =
  | "issuer_unavailable"
  | "sts_unavailable"
  | "cluster_unavailable"
  | "reviewer_unauthorized"
  | "reviewer_forbidden"
  | "secret_unreadable"
  | "store_unavailable"
  | "signer_unavailable"
  | "deadline_passed";

/**
 * Something that we depend on failed, so nothing is known about the credential.
 * The message is for admins, in our own words: never an upstream's text.
 */
export class Outage extends Error {
  readonly reason: OutageReason;

  constructor(reason: OutageReason, message: string) {
    super(message);
    this.reason = reason;
  }
}

/** A setting that is missing or wrong. It stops the start, and names the setting. */
export class SettingError extends Error {}

/** Describes an unexpected error without its message, which may quote the input. */
export function describeFault(error: unknown): string {
  if (!(error instanceof Error)) return "A value that is not an Error was thrown.";
  const frame = error.stack?.slice(error.stack.indexOf(error.message) + error.message.length).match(/at .*/);
  return `${error.name} ${frame?.[0] ?? ""}`.trim();
}
