import type { Services } from "../../services.ts";

/** The stored text is kept if it holds the same credential, so that giving that again changes nothing. */
export async function sealOrKeep(
  { sealer }: Services,
  credential: string,
  purpose: string,
  kept: string | undefined,
): Promise<string> {
  const isUnchanged = kept !== undefined && (await sealer.tryOpen(kept, purpose))?.plain === credential;
  return isUnchanged ? kept : sealer.seal(credential, purpose);
}

/** Of a stored credential that does not open, or will not once the previous secret is gone. */
export async function sealedWarnings(
  { sealer }: Services,
  what: string,
  sealed: string | undefined,
  purpose: string | undefined,
): Promise<string[]> {
  if (sealed === undefined || purpose === undefined) return [];
  const opened = await sealer.tryOpen(sealed, purpose);
  if (opened?.isCurrent) return [];
  return [
    opened
      ? `${what} opens only with TOKENFERRY_PREVIOUS_SECRET. Run tokenferry secret reseal before you remove that.`
      : `${what} does not open with this TOKENFERRY_SECRET, so whatever needs it gets 503. Put the old secret in TOKENFERRY_PREVIOUS_SECRET and run tokenferry secret reseal, or save it again.`,
  ];
}
