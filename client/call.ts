import { describeFailure } from "../outbound/failure.ts";
import { isObject, type JsonObject, tryParseJson } from "../shared/util/json.ts";
import { readAtMost } from "../shared/util/stream.ts";
import { decodeText } from "../shared/util/text.ts";
import { LoginError, misconfigured } from "./errors.ts";
import type { Fetch } from "./transport.ts";

/** Longer than the service's own upstream calls can take. */
export const TIMEOUT_MS = 20_000;
export const MAX_REPLY_BYTES = 1024 * 1024;

export interface Reply {
  status: number;
  headers: Headers;
  /** Undefined when the reply is too large. */
  bytes: Uint8Array | undefined;
  /** Never for an error message: it may hold a credential. */
  text: string;
  /** Empty unless the reply is a JSON object. */
  json: JsonObject;
}

/** One call with a deadline and a size cap. Redirects are not followed: they would carry a credential elsewhere. */
export async function call(fetch: Fetch, name: string, url: URL, init: RequestInit): Promise<Reply> {
  const abort = new AbortController();
  const timer = setTimeout(() => abort.abort(), TIMEOUT_MS);
  try {
    const response = await fetch(url.href, { ...init, redirect: "manual", signal: abort.signal });
    const bytes = await readAtMost(response.body, MAX_REPLY_BYTES);
    if (!bytes) abort.abort();
    const text = (bytes && decodeText(bytes)) ?? "";
    const json = tryParseJson(text)?.value;
    const { status, headers } = response;
    return { status, headers, bytes, text, json: isObject(json) ? json : {} };
  } catch (error) {
    const place = `${name} (${url.origin})`;
    if (abort.signal.aborted)
      throw new LoginError("unavailable", `${place} did not answer within ${TIMEOUT_MS / 1000} s.`);
    throw unreachable(place, error);
  } finally {
    clearTimeout(timer);
  }
}

export function unreachable(place: string, error: unknown): LoginError {
  const { message, isPassing } = describeFailure(error);
  return new LoginError(isPassing ? "unavailable" : "configuration", `${place} ${message}.`);
}

export function isTransient({ status }: Reply): boolean {
  return status === 408 || status === 429 || status >= 500;
}

/** Retry-After is seconds or a date. A date is measured against the reply's own clock, if it has one. */
export function retryAfterMs({ headers }: Reply): number | undefined {
  const value = headers.get("retry-after")?.trim() ?? "";
  if (/^\d+$/.test(value)) return Number(value) * 1000;
  const wait = Date.parse(value) - (Date.parse(headers.get("date") ?? "") || Date.now());
  return value.endsWith("GMT") && wait > 0 ? wait : undefined;
}

/** `name` is the setting that the URL came from. The URL is not echoed: it may hold a secret. */
export function readUrl(name: string, text: string): URL {
  const url = /^https?:\/\//i.test(text) && URL.canParse(text) ? new URL(text) : undefined;
  if (!url || url.username || url.password)
    throw misconfigured(`${name} must be a full http(s) URL, with no user name or password.`);
  return url;
}
