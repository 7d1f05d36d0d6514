import type { UnverifiedJwt } from "../../jwt/decode.ts";
import { claimTexts, formatClaimPath } from "../../policy/claim-path.ts";
import { wildcardConstraint } from "../../policy/review/constraints.ts";
import { MAX_READABLE_ENTRIES } from "../../policy/review/narrow-entries.ts";
import { fitsInRuleEntry } from "../../policy/review/rule-fields.ts";
import type { JsonObject } from "../../util/json.ts";
import {
  exactRegex,
  matchesOnlyItself,
  narrowRegexes,
  narrowWildcards,
  noteIf,
  type Proposal,
  type Seen,
  subjectsOf,
  text,
  tightenSubjects,
  unlessSame,
} from "../common/proposal.ts";
import { likelySubjectClaim } from "../common/subject-claim.ts";
import type { OidcConfig } from "./config.ts";
import type { VendorProposal } from "./vendor.ts";
import { VENDORS } from "./vendors.ts";

function systemOf(claims: JsonObject): VendorProposal | undefined {
  return VENDORS.find(({ proposal }) => proposal && text(claims[proposal.marker]) !== "")?.proposal;
}

export function proposeForAnyIssuer({ claims, exactClaims }: UnverifiedJwt): Proposal {
  const subjectClaim = text(claims.sub) === "" ? likelySubjectClaim(claims) : undefined;
  const [issuer, subject] = [text(claims.iss), text(claims[subjectClaim ?? "sub"])];
  const system = systemOf(claims);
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
      subject_claim: subjectClaim,
      allowed_subjects: dropsSubject ? undefined : [pattern],
      custom_claim_rules:
        usable.length > 0 ? Object.fromEntries(usable.map(({ path, value }) => [path, value])) : undefined,
    },
    notes: [
      ...noteIf(issuer === "", "The token has no iss claim, so no method can admit it."),
      ...noteIf(
        subjectClaim !== undefined,
        `The token has no sub, so ${subjectClaim} is its subject. Make sure that the issuer sets that claim, and that no workload can choose it.`,
      ),
      ...noteIf(
        subject === "",
        "The token has no subject. Set subject_claim to the claim that names the workload, and subject to its value in place of allowed_subjects.",
      ),
      ...noteIf(
        issuer !== "" && !issuer.startsWith("https://"),
        "The issuer is no https URL, so its keys cannot be discovered. Add jwks or jwks_uri.",
      ),
      ...noteIf(
        dropsSubject,
        `The subject holds ${system?.subjectHolds}, so claims are pinned in its place.`,
      ),
      ...noteIf(
        !dropsSubject && !fitsInRuleEntry(pattern),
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

export function tightenForAnyIssuer(config: OidcConfig, seen: Seen[]): JsonObject {
  const system = systemOf(seen[0]?.claims ?? {});
  if (system?.subjectHolds) return tightenClaims(config, seen, system.pins);
  const { allowed_subjects, subject } = config;
  if (allowed_subjects) return tightenSubjects("allowed_subjects", allowed_subjects, seen);
  const subjects = subjectsOf(seen);
  const replaced = wildcardConstraint("subject", "sub", subject);
  const [only, another] = narrowWildcards(subjects, replaced) ?? [];
  if (only !== undefined && another === undefined) return { subject: only };
  return { subject: subject && null, allowed_subjects: narrowRegexes(subjects, replaced) };
}

/** Where the next run has another subject, the vendor's own claims say which job it is. */
function tightenClaims(
  { custom_claim_rules: current = {} }: OidcConfig,
  seen: Seen[],
  pins: string[],
): JsonObject {
  const rules = pins.flatMap((name) => {
    const path = formatClaimPath([name]);
    const presented = seen.map(({ claims }) => claimTexts(claims, [name]));
    const values = [...new Set(presented.flat())];
    const isReadable = presented.every(({ length }) => length === 1) && values.length <= MAX_READABLE_ENTRIES;
    const entries = isReadable && unlessSame(narrowWildcards(values, []), current[path]);
    return entries ? [[path, entries.length === 1 ? entries[0] : entries]] : [];
  });
  return rules.length > 0 ? { custom_claim_rules: Object.fromEntries(rules) } : {};
}
