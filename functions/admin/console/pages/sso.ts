import { SignInRefusal } from "../../../../shared/admin/sign-in/refusals.ts";
import { finishSignIn, SIGN_IN_SECONDS, startSignIn } from "../../../../shared/admin/sign-in/sso.ts";
import { Outage } from "../../../../shared/util/errors.ts";
import { requestIdOf } from "../../../http/app.ts";
import { placeOf } from "../../../http/place.ts";
import { clearCookie, readCookie, writeCookie } from "../cookies.ts";
import { redirect, reply } from "../replies.ts";
import { startSession } from "../session.ts";
import { html } from "../view/html.ts";
import { page } from "../view/layout.ts";
import { code, copyable, linkButton } from "../view/parts.ts";
import type { Visit } from "../visit.ts";
import { logSignIn, safeNext } from "./sign-in.ts";

export function goToProvider(visit: Visit): Promise<Response> {
  return explained(visit, async () => {
    const asked = visit.c.req.query("next");
    const next = safeNext(asked);
    if (asked && !next) throw new SignInRefusal("foreign_return_address");
    const { url, sealedAttempt } = await startSignIn(visit.services, next);
    writeCookie(visit, "sso", sealedAttempt, SIGN_IN_SECONDS);
    return reply(visit, "", 303, { location: url });
  });
}

export function returnFromProvider(visit: Visit): Promise<Response> {
  const { c, services } = visit;
  return explained(visit, async () => {
    const callback = new URL(c.req.url).searchParams;
    const { admin, token, next } = await finishSignIn(
      services,
      readCookie(visit, "sso"),
      callback,
      requestIdOf(c),
    );
    await startSession(visit, token);
    clearCookie(visit, "sso");
    logSignIn(visit, { kind: "admin", id: admin.id, name: admin.name }, { by: "sso", role: admin.role });
    return redirect(visit, next ?? "");
  });
}

const OUTAGES = new Map([
  ["issuer_unavailable", "The identity provider cannot be reached, or is not what the settings say."],
  ["secret_unreadable", "The client secret does not open with this service's TOKENFERRY_SECRET."],
]);

/** Each failure has its own reason, on the page and in the log. */
async function explained(visit: Visit, step: () => Promise<Response>): Promise<Response> {
  // A lane of its own, so that a slow provider or a flood here keeps no token holder out.
  placeOf(visit.c).enter("strangers", "single sign-on");
  try {
    return await step();
  } catch (error) {
    if (error instanceof SignInRefusal) {
      logSignIn(visit, undefined, { by: "sso", reason: error.code, detail: error.detail });
      return failurePage(visit, error.status, error.code, error.message);
    }
    if (!(error instanceof Outage && OUTAGES.has(error.reason))) throw error;
    const { reason, message: detail } = error;
    logSignIn(visit, undefined, { by: "sso", outcome: "unavailable", reason, detail });
    return failurePage(visit, 503, reason, `${OUTAGES.get(reason)} The log has the details.`);
  }
}

function failurePage(visit: Visit, status: number, reason: string, message: string): Promise<Response> {
  return page(visit, {
    title: "You are not signed in",
    lead: message,
    body: html`<p>${linkButton(visit.url("/sign-in"), "Start again", "primary")}</p>
<p class="muted">Reason ${code(reason)}<br>Request id ${copyable(requestIdOf(visit.c), "the request id")}</p>`,
    status,
    headers: status === 503 ? { "retry-after": "2" } : {},
  });
}
