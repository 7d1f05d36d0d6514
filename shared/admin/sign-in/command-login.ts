import { consume, markFor } from "../../activity/single-use.ts";
import type { Services } from "../../services.ts";
import { readValue } from "../../store/record-io.ts";
import { sha256 } from "../../util/digest.ts";
import { forbidden, RequestError } from "../../util/errors.ts";
import type { JsonObject } from "../../util/json.ts";
import { fields, line, validate } from "../../util/schema.ts";
import { toSeconds } from "../../util/time.ts";
import { closeSession, openSession, sessionKey } from "../access/sessions.ts";
import { openTicket, sealTicket } from "../access/tickets.ts";
import type { AdminContext } from "../changes/submit.ts";

// `tokenferry login`, after RFC 8252: the browser carries a code to the command's port, and only the command that
// made the challenge can turn the code into a token.

const CODE_SECONDS = 60;

interface Grant {
  id: string;
  /** The browser session's. Not its hash, with which the secret and a copy of the store could make a code. */
  token: string;
  challenge: string;
  expiresAt: number;
}

function purposeOf({ issuer }: Services): string {
  return `code for the command at ${issuer}`;
}

export function issueCode(services: Services, token: string, challenge: string): Promise<string> {
  const expiresAt = toSeconds(services.now()) + CODE_SECONDS;
  const grant: Grant = { id: crypto.randomUUID(), token, challenge, expiresAt };
  return sealTicket(services, grant, purposeOf(services));
}

const redemptionSchema = fields({ code: line(1024), code_verifier: line(128) });

export async function redeemCommandCode(
  services: Services,
  body: JsonObject,
  requestId: string,
): Promise<string> {
  const { store } = services;
  const { code, code_verifier } = validate(redemptionSchema, body);
  const grant = await openTicket<Grant>(services, code, purposeOf(services));
  if (grant && grant.challenge === (await sha256(code_verifier))) {
    const { id, token, expiresAt } = grant;
    const parent = await sha256(token);
    const session = await readValue(store, sessionKey(parent));
    const isBrowsers = typeof session === "object" && session.parent === undefined;
    if (isBrowsers && (await consume(store, await markFor("sign-in", id, expiresAt), requestId)))
      return openSession(services, { ...session, parent });
  }
  throw new RequestError(
    401,
    "unauthorized",
    "The code is wrong, used or expired, or its session has ended. Run tokenferry login again.",
  );
}

export async function logOut({ services, principal }: AdminContext): Promise<void> {
  if (!principal.session) throw forbidden("Only a token from tokenferry login can be ended this way.");
  await closeSession(services, principal.session);
}
