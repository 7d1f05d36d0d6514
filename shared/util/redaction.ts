// Finds credentials in text that others have sent, so that no log, record or message repeats one.

import { inBase64Alphabet } from "./text.ts";

const TOKEN_START = /eyJ|tfa_/g;
const JWT = /eyJ[\w-]+(?:\.[\w-]*){0,4}/y;
const ADMIN_TOKEN = /tfa_[\w-]{16,}/y;
const ADMIN_TOKEN_LENGTH = 47;
/** Enough of a candidate to judge it by, which keeps a text full of them linear. */
const SAMPLE_LENGTH = 64;

/** The pattern of the token that starts here, if one does. Names have these letters too: surveyJobRunner. */
function tokenAt(text: string, at: number): RegExp | undefined {
  const [sample = ""] = /^[\w-]+/.exec(text.slice(at, at + SAMPLE_LENGTH)) ?? [];
  if (sample.startsWith("tfa_")) {
    const looksRandom = sample.length >= 20 && /[A-Z]/.test(sample) && !/[a-z]/i.test(text.charAt(at - 1));
    return looksRandom || sample.length >= ADMIN_TOKEN_LENGTH ? ADMIN_TOKEN : undefined;
  }
  // One character alone decodes to nothing, and atob refuses it.
  const encoded = sample.slice(0, sample.length % 4 === 1 ? -1 : undefined);
  const decoded = atob(inBase64Alphabet(encoded));
  // The start of a JSON object: its first field's name, or as much of a long one as the sample holds.
  return /^\{"(?:[ !#-~]*"\s*:|[ !#-~]{45})/.test(decoded) ? JWT : undefined;
}

function withoutTokens(text: string): string {
  let kept = "";
  let copied = 0;
  for (const { index } of text.matchAll(TOKEN_START)) {
    const pattern = index >= copied && tokenAt(text, index);
    if (!pattern) continue;
    pattern.lastIndex = index;
    pattern.test(text);
    kept += `${text.slice(copied, index)}[token removed]`;
    copied = pattern.lastIndex;
  }
  return kept + text.slice(copied);
}

export function holdsToken(text: string): boolean {
  return withoutTokens(text) !== text;
}

/** Makes someone else's text fit for a record: bounded, and with no token in it. */
export function excerpt(text: string, maxLength: number): string {
  const safe = withoutTokens(text.slice(0, maxLength * 2));
  return safe.length > maxLength || text.length > maxLength * 2 ? `${safe.slice(0, maxLength)}…` : safe;
}
