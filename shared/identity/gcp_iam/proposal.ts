import type { UnverifiedJwt } from "../../jwt/decode.ts";
import { exactRegex, noteIf, type Proposal, text } from "../common/proposal.ts";

export function proposeForGoogle({ claims }: UnverifiedJwt): Proposal | undefined {
  if (!/^(https:\/\/)?accounts\.google\.com$/.test(text(claims.iss))) return undefined;
  const isPlainAddress = /^[\w.%+'-]+@[A-Za-z0-9.-]+$/.test(text(claims.email));
  const email = claims.email_verified === true && isPlainAddress ? text(claims.email) : undefined;
  return {
    name: email?.replace(/\.iam\.gserviceaccount\.com$/, "") ?? `google-${text(claims.sub)}`,
    config: { allowed_subjects: [exactRegex(text(claims.sub))], allowed_emails: email && [email] },
    notes: noteIf(
      claims.email === undefined,
      "The token has no email, so only the account's numeric id is pinned. Ask the metadata server with format=full.",
    ),
  };
}
