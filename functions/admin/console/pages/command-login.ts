import { issueCode, redeemCommandCode } from "../../../../shared/admin/sign-in/command-login.ts";
import { requireSso } from "../../../../shared/admin/sign-in/sso.ts";
import type { Services } from "../../../../shared/services.ts";
import { forbidden } from "../../../../shared/util/errors.ts";
import { fields, matching, validate, wholeNumber } from "../../../../shared/util/schema.ts";
import { type AppContext, jsonReply, requestIdOf } from "../../../http/app.ts";
import { readJsonObject } from "../../../http/body.ts";
import { allowingFormsTo, reply } from "../replies.ts";
import { html } from "../view/html.ts";
import { page } from "../view/layout.ts";
import { hiddenInputs, link, postForm } from "../view/parts.ts";
import { exactTime } from "../view/words.ts";
import type { AdminVisit, Visit } from "../visit.ts";
import { logSignIn, MAX_SIGN_IN_BYTES, ssoLink } from "./sign-in.ts";

export const COMMAND_LOGIN = "/sso/command";

const random = matching(/^[\w-]{43}$/, "is not as tokenferry login wrote it.");
// A port and no address, so that a link cannot send the code anywhere but to this very machine.
const requestSchema = fields({ port: wholeNumber(1024, 65_535), state: random, challenge: random });
type CommandRequest = { port: number; state: string; challenge: string };

function backToCommand({ port, state }: CommandRequest, outcome: Record<string, string>): URL {
  return new URL(`http://127.0.0.1:${port}/?${new URLSearchParams({ state, ...outcome })}`);
}

/** Straight to the provider: an admin's token would not do here. */
export async function signInForCommand(visit: Visit): Promise<Response> {
  const { port, state, challenge } = validate(requestSchema, visit.c.req.query());
  await requireSso(visit.services);
  const next = `${COMMAND_LOGIN}?${new URLSearchParams({ port: String(port), state, challenge })}`;
  return reply(visit, "", 303, { location: ssoLink(visit, next) });
}

/** It asks, because any program on the machine can open this page, and listen on a port. */
export async function commandLoginPage(visit: AdminVisit): Promise<Response> {
  const { name, session, endsAt = "" } = visit.context.principal;
  if (!session) return signInForCommand(visit);
  const request = validate(requestSchema, visit.c.req.query());
  const cancel = backToCommand(request, { error: "access_denied" });
  const form = html`${hiddenInputs(request)}<button type="submit" class="primary">Sign the command in</button>`;
  const { c, services, isRecovery, url } = visit;
  return page(
    { c, services, isRecovery, url },
    {
      title: "Sign the command in?",
      lead: html`Go on only if you have just run <code>tokenferry login</code> on this computer.`,
      body: html`<div class="card group"><p>It will act as <strong>${name}</strong> until ${exactTime(endsAt)}, or until you sign out here.</p>
${postForm(visit, COMMAND_LOGIN, form)}</div><p>${link(cancel.href, "Cancel")}</p>`,
      headers: allowingFormsTo(cancel.origin),
    },
  );
}

export async function confirmCommandLogin(visit: AdminVisit): Promise<Response> {
  const { principal } = visit.context;
  if (!principal.session) throw forbidden("tokenferry login is for people who use single sign-on.");
  const { csrf, ...given } = Object.fromEntries(visit.form);
  const request = validate(requestSchema, given);
  const code = await issueCode(visit.services, visit.session.token, request.challenge);
  logSignIn(visit, principal, { by: "command" });
  return reply(visit, "", 303, { location: backToCommand(request, { code }).href });
}

export async function giveCommandToken(c: AppContext, services: Services): Promise<Response> {
  const body = await readJsonObject(c, MAX_SIGN_IN_BYTES);
  return jsonReply(c, { token: await redeemCommandCode(services, body, requestIdOf(c)) });
}
