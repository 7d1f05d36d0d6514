import type { UnverifiedJwt } from "../../jwt/decode.ts";
import { exactRegex, noteIf, type Proposal, text } from "../common/proposal.ts";
import { PLAIN_ADDRESS } from "./config.ts";
import { ISSUER_SPELLINGS } from "./verifier.ts";

export function proposeForGoogle({ claims }: UnverifiedJwt): Proposal | undefined {
  if (!ISSUER_SPELLINGS.includes(text(claims.iss))) return undefined;
  const isPlainAddress = PLAIN_ADDRESS.test(text(claims.email));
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
