import type { ContentfulStatusCode } from "hono/utils/http-status";
import type { Submitted } from "../../../shared/admin/changes/submit.ts";
import { requestIdOf } from "../../http/app.ts";
import { leaveNotice, type Notice } from "./notices.ts";
import type { Visit } from "./visit.ts";

const CONTENT_SECURITY_POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "form-action 'self'",
  "base-uri 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
].join("; ");

/** For a page whose form is answered with a redirect to that origin, which browsers judge as the form's own target. */
export function allowingFormsTo(origin: string): Record<string, string> {
  return { "content-security-policy": CONTENT_SECURITY_POLICY.replace("form-action 'self'", `$& ${origin}`) };
}

/** Every page, asset and redirect of the console goes through here. */
export function reply({ c }: Visit, body: string, status: number, headers: Record<string, string>): Response {
  return c.body(body, status as ContentfulStatusCode, {
    "content-type": "text/html; charset=utf-8",
    "content-security-policy": CONTENT_SECURITY_POLICY,
    "cache-control": "no-store",
    "cross-origin-opener-policy": "same-origin",
    "cross-origin-resource-policy": "same-origin",
    // Not no-referrer, under which browsers send our own forms with "Origin: null".
    "referrer-policy": "same-origin",
    "x-content-type-options": "nosniff",
    "x-frame-options": "DENY",
    "x-request-id": requestIdOf(c),
    ...headers,
  });
}

/** `path` is behind /console, so no redirect can leave it. */
export function redirect(visit: Visit, path: string, notice?: Notice): Response {
  if (notice) leaveNotice(visit, notice);
  return reply(visit, "", 303, { location: visit.url(path) });
}

/** Leads to the outcome of a change, or to its approval if it waits. */
export function afterChange(
  visit: Visit,
  change: Submitted<unknown>,
  path: string,
  notice: Notice,
): Response {
  if (change.approval) return redirect(visit, `/approvals/${change.approval.id}`, "held");
  return redirect(visit, path, change.before === change.after ? "unchanged" : notice);
}
