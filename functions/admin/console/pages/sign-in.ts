import { type Actor, actorOf } from "../../../../shared/admin/access/actor.ts";
import { principalFor, WRONG_TOKEN } from "../../../../shared/admin/access/authenticate.ts";
import type { Bootstrap } from "../../../../shared/admin/access/bootstrap.ts";
import { isSessionToken } from "../../../../shared/admin/access/sessions.ts";
import { settingsForStranger } from "../../../../shared/admin/sign-in/sso.ts";
import { randomSecret, sha256 } from "../../../../shared/util/digest.ts";
import type { JsonObject } from "../../../../shared/util/json.ts";
import { isoTime } from "../../../../shared/util/time.ts";
import { requestIdOf } from "../../../http/app.ts";
import { clearCookie, readCookie, writeCookie } from "../cookies.ts";
import { control } from "../forms/controls.ts";
import type { Field } from "../forms/fields.ts";
import { hasCsrfToken } from "../posts.ts";
import { redirect } from "../replies.ts";
import { endSession, startSession } from "../session.ts";
import { html } from "../view/html.ts";
import { page } from "../view/layout.ts";
import { folded, hiddenInputs, linkButton } from "../view/parts.ts";
import { type AdminVisit, pathOf, type Visit } from "../visit.ts";

/** A token and a link. The token must fit in a cookie of 4 KiB. */
export const MAX_SIGN_IN_BYTES = 16 * 1024;

const TOKEN_FIELD: Field = {
  path: "token",
  label: "Admin token",
  kind: "password",
  isRequired: true,
  help: html`Your own, or the one that came with the deployment. That is the value of <code>TOKENFERRY_ADMIN_TOKEN</code>, which <code>tokenferry serve</code> and the demo print when they make it.`,
};

/** A path behind /console. With no dot, backslash or escape in it, it cannot climb out. */
const CONSOLE_PAGE = /^(\/[\w-]+)+(\?[\w%&=+.*:~-]*)?$/;

export function safeNext(next: string | null | undefined): string | undefined {
  return next && next.length < 2048 && CONSOLE_PAGE.test(next) ? next : undefined;
}

async function signInForm(
  visit: Visit,
  next: string | undefined,
  status = 200,
  error?: string,
): Promise<Response> {
  // There is no session to bind the form to yet, so it is bound to a cookie. Open tabs share one.
  const csrf = /^[\w-]{43}$/.exec(readCookie(visit, "sign_in") ?? "")?.[0] ?? randomSecret();
  writeCookie(visit, "sign_in", csrf, 24 * 3600);
  // A store that is down must not take this page with it.
  const { sso, require_sso } = (await settingsForStranger(visit.services).catch(() => undefined)) ?? {};
  const tokenForm = html`<form method="post" action="${visit.url("/sign-in")}" class="card group">${hiddenInputs({ csrf, next })}
${control(TOKEN_FIELD, new URLSearchParams(), error ? [error] : [])}<button class="${!sso && "primary"}">Sign in</button></form>`;
  return page(visit, {
    title: "Sign in",
    lead: next?.startsWith("/refusals/")
      ? "Only admins can see why a login was refused."
      : visit.services.issuer,
    body: [
      sso && html`<p>${linkButton(ssoLink(visit, next), "Continue with single sign-on", "primary")}</p>`,
      require_sso && !error ? folded("Use the bootstrap token", tokenForm) : tokenForm,
    ],
    status,
  });
}

/** The one link with a host: the provider returns to the public URL, so the sign-in's cookie must be set there. */
export function ssoLink({ services, url }: Visit, next: string | undefined): string {
  return new URL(url("/sso", { next }), services.issuer).href;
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

export async function signIn(visit: Visit, form: URLSearchParams, bootstrap: Bootstrap): Promise<Response> {
  const next = safeNext(form.get("next"));
  if (!(await hasCsrfToken(form, readCookie(visit, "sign_in"))))
    return signInForm(visit, next, 403, "This form had expired, or cookies are blocked. Try again.");

  const token = (form.get("token") ?? "").trim().replace(/^Bearer +/i, "");
  // One from tokenferry login is for the command alone.
  const principal = isSessionToken(token)
    ? undefined
    : await principalFor(visit.services, await sha256(token), bootstrap);
  logSignIn(visit, principal);
  if (!principal) return signInForm(visit, next, 401, WRONG_TOKEN);

  await startSession(visit, token);
  clearCookie(visit, "sign_in");
  return redirect(visit, next ?? "");
}

export function logSignIn(
  { c, services: { log, now } }: Visit,
  actor: Actor | undefined,
  more?: JsonObject,
): void {
  log({
    event: "console_sign_in",
    time: isoTime(now()),
    request_id: requestIdOf(c),
    outcome: actor ? "allowed" : "refused",
    actor: actor ? actorOf(actor) : null,
    ...more,
  });
}

export async function signOut(visit: AdminVisit): Promise<Response> {
  await endSession(visit, visit.session);
  return redirect(visit, "/sign-in", "signed_out");
}
