import { type Actor, actorOf } from "../../../../shared/admin/access/actor.ts";
import { principalFor } from "../../../../shared/admin/access/authenticate.ts";
import { randomSecret, sha256 } from "../../../../shared/util/digest.ts";
import { isoTime } from "../../../../shared/util/time.ts";
import { requestIdOf } from "../../../http/app.ts";
import { clearCookie, readCookie, writeCookie } from "../cookies.ts";
import { control } from "../forms/controls.ts";
import type { Field } from "../forms/fields.ts";
import { hasCsrfToken } from "../posts.ts";
import { redirect } from "../replies.ts";
import { endSession, readSession, startSession } from "../session.ts";
import { html } from "../view/html.ts";
import { page } from "../view/layout.ts";
import { hiddenInputs } from "../view/parts.ts";
import { type AdminVisit, pathOf, type Visit } from "../visit.ts";

/** A token and a link. The token must fit in a cookie of 4 KiB. */
export const MAX_SIGN_IN_BYTES = 16 * 1024;

const TOKEN_FIELD: Field = {
  path: "token",
  label: "Admin token",
  kind: "password",
  isRequired: true,
  help: html`Your own, or the bootstrap token: the one that <code>tokenferry serve</code> printed, or <code>TOKENFERRY_ADMIN_TOKEN</code>.`,
};

/** A path behind /console. With no dot, backslash or escape in it, it cannot climb out. */
const CONSOLE_PAGE = /^(\/[\w-]+)+(\?[\w%&=+.*:~-]*)?$/;

function safeNext(next: string | null | undefined): string | undefined {
  return next && next.length < 2048 && CONSOLE_PAGE.test(next) ? next : undefined;
}

function signInForm(visit: Visit, next: string | undefined, status = 200, error?: string): Promise<Response> {
  // There is no session to bind the form to yet, so it is bound to a cookie. Open tabs share one.
  const csrf = /^[\w-]{43}$/.exec(readCookie(visit, "sign_in") ?? "")?.[0] ?? randomSecret();
  writeCookie(visit, "sign_in", csrf, 24 * 3600);
  return page(visit, {
    title: "Sign in",
    lead: next?.startsWith("/refusals/")
      ? "Only admins can see why a login was refused."
      : visit.services.issuer,
    body: html`<form method="post" action="${visit.url("/sign-in")}" class="card group">${hiddenInputs({ csrf, next })}
${control(TOKEN_FIELD, new URLSearchParams(), error ? [error] : [])}<button class="primary">Sign in</button></form>`,
    status,
  });
}

export function signInPage(visit: Visit): Promise<Response> {
  return signInForm(visit, safeNext(visit.c.req.query("next")));
}

/** The answer to a request with no session. A page is returned to afterwards; a post is never sent again. */
export async function askToSignIn(visit: Visit): Promise<Response> {
  if (visit.c.req.method === "POST")
    return signInForm(visit, undefined, 401, "Your session has ended, so nothing was done. Sign in again.");
  const next = safeNext(pathOf(visit) + new URL(visit.c.req.url).search) ?? safeNext(pathOf(visit));
  return redirect(visit, next ? `/sign-in?${new URLSearchParams({ next })}` : "/sign-in");
}

export async function signIn(
  visit: Visit,
  form: URLSearchParams,
  bootstrapHash: string | undefined,
): Promise<Response> {
  const next = safeNext(form.get("next"));
  if (!(await hasCsrfToken(form, readCookie(visit, "sign_in"))))
    return signInForm(visit, next, 403, "This form had expired, or cookies are blocked. Try again.");

  const token = (form.get("token") ?? "").trim().replace(/^Bearer +/i, "");
  const principal = await principalFor(visit.services, await sha256(token), bootstrapHash);
  logSignIn(visit, principal);
  if (!principal) return signInForm(visit, next, 401, "This token is wrong, has expired, or was revoked.");

  const earlier = await readSession(visit);
  if (earlier) await endSession(visit, earlier);
  await startSession(visit, token);
  clearCookie(visit, "sign_in");
  return redirect(visit, next ?? "");
}

function logSignIn({ c, services: { log, now } }: Visit, actor: Actor | undefined): void {
  log({
    event: "console_sign_in",
    time: isoTime(now()),
    request_id: requestIdOf(c),
    outcome: actor ? "allowed" : "refused",
    actor: actor ? actorOf(actor) : null,
  });
}

export async function signOut(visit: AdminVisit): Promise<Response> {
  await endSession(visit, visit.session);
  return redirect(visit, "/sign-in", "signed_out");
}
