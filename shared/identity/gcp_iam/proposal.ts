import type { UnverifiedJwt } from "../../jwt/decode.ts";
import type { JsonObject } from "../../util/json.ts";
import {
  exactRegex,
  noteIf,
  type Proposal,
  type Seen,
  text,
  tightenSubjects,
  unlessSame,
} from "../common/proposal.ts";
import type { GcpConfig } from "./config.ts";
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

/** By address, which people can read, unless the method goes by numeric ids or a workload showed no address. */
export function tightenForGoogle({ allowed_emails, allowed_subjects }: GcpConfig, seen: Seen[]): JsonObject {
  const emails = seen.map(({ workload }) => workload.email ?? "");
  if (!allowed_subjects && emails.every((email) => PLAIN_ADDRESS.test(email))) {
    const lower = (list: string[] | undefined): string[] | undefined =>
      list?.map((email) => email.toLowerCase());
    return { allowed_emails: unlessSame(lower(emails), lower(allowed_emails)) };
  }
  return tightenSubjects("allowed_subjects", allowed_subjects, seen);
}
