import type { Services } from "../../services.ts";
import { toSeconds } from "../../util/time.ts";

/** What a browser carries for us, sealed: a session, a sign-in that is under way, or a code for the command. */
interface Ticket {
  /** Epoch seconds. */
  expiresAt: number;
}

export function sealTicket({ sealer }: Services, ticket: Ticket, purpose: string): Promise<string> {
  return sealer.seal(JSON.stringify(ticket), purpose);
}

/** Undefined for one that is absent, has expired, or was not sealed here for this purpose. */
export async function openTicket<Content extends Ticket>(
  { sealer, now }: Services,
  sealed: string | undefined,
  purpose: string,
): Promise<Content | undefined> {
  const opened = sealed ? await sealer.tryOpen(sealed, purpose) : undefined;
  const ticket = opened && (JSON.parse(opened.plain) as Content);
  return ticket && toSeconds(now()) < ticket.expiresAt ? ticket : undefined;
}
