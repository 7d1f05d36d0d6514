import type { UnverifiedJwt } from "../../jwt/decode.ts";
import { claimTexts, formatClaimPath } from "../../policy/claim-path.ts";
import { showInvisible, utf8 } from "../../util/text.ts";
import { exactRegex, noteIf, type Proposal, text } from "../common/proposal.ts";
import { VENDORS } from "./vendors.ts";

export function proposeForAnyIssuer({ claims, exactClaims }: UnverifiedJwt): Proposal {
  const [issuer, subject] = [text(claims.iss), text(claims.sub)];
  const system = VENDORS.find(({ proposal }) => proposal && text(claims[proposal.marker]) !== "")?.proposal;
  const pins = (system?.pins ?? []).flatMap((name) =>
    claimTexts(exactClaims, [name])
      .slice(0, 1)
      .map((value) => ({ path: formatClaimPath([name]), value })),
  );
  const usable = pins.filter(({ value }) => matchesOnlyItself(value));
  const unusable = pins.filter((pin) => pin.value !== "" && !usable.includes(pin));
  // Where a claim could not be pinned, the subject stays, however narrow it is.
  const dropsSubject = system?.subjectHolds !== undefined && usable.length > 0 && unusable.length === 0;
  const pattern = exactRegex(subject);
  return {
    name: system ? `${system.name}-${text(claims[system.namedBy])}` : subject,
    config: {
      expected_issuer: issuer,
      allowed_subjects: dropsSubject ? undefined : [pattern],
      custom_claim_rules:
        usable.length > 0 ? Object.fromEntries(usable.map(({ path, value }) => [path, value])) : undefined,
    },
    notes: [
      ...noteIf(issuer === "", "The token has no iss claim, so no method can admit it."),
      ...noteIf(
        issuer !== "" && !issuer.startsWith("https://"),
        "The issuer is no https URL, so its keys cannot be discovered. Add jwks or jwks_uri.",
      ),
      ...noteIf(
        dropsSubject,
        `The subject holds ${system?.subjectHolds}, so claims are pinned in its place.`,
      ),
      ...noteIf(
        !dropsSubject && utf8.encode(pattern).length > 1024,
        "The subject is too long for a rule. Pin other claims in custom_claim_rules.",
      ),
      ...unusable.map(
        ({ path }) =>
          `${path} is not pinned: a claim rule cannot match its value alone, as * is a wildcard there.`,
      ),
      ...(system?.notes?.(subject) ?? []),
      ...noteIf(
        /refs\/(tags|pull)\/|:ref_type:tag:/.test([subject, ...usable.map(({ value }) => value)].join(" ")),
        "The rules name one tag or pull request. Widen them to admit the next.",
      ),
    ],
  };
}

/** Claim rules have no escape for `*`, and are trimmed on save. */
function matchesOnlyItself(value: string): boolean {
  const isPlain = !value.includes("*") && showInvisible(value.trim()) === value;
  return isPlain && value !== "" && utf8.encode(value).length <= 1024;
}
