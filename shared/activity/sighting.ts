import type { Binding } from "../model/configuration.ts";
import type { Workload } from "../model/token-claims.ts";
import type { Proof } from "../policy/verified-identity.ts";
import type { JsonObject } from "../util/json.ts";
import { holdsToken } from "../util/redaction.ts";
import { utf8 } from "../util/text.ts";
import { isoTime } from "../util/time.ts";

/** What a login asks for, beside a token. */
export interface Asked {
  /** Undefined asks for all that the method grants. */
  scopes?: string[] | undefined;
  tags?: string[] | undefined;
  /** `resource`, and OAuth's `audience`: what the caller expects the token to be for. */
  targets?: string[] | undefined;
  /** From the scope `<resource>/.default`. */
  entraResource?: string | undefined;
}

/** All but the credential that a login's verdict depends on. */
export interface LoginContext {
  /** From before the credential's lifetime was checked. */
  timeMs: number;
  asked: Asked;
  /** Whether it gave a connection's client id in place of a method's. */
  namesConnection: boolean;
  /** What the caller showed that it holds. */
  bindings: Binding[];
}

/** One login with a verified credential, with enough of it to judge it again. It holds no credential. */
export interface Sighting {
  time: string;
  workload: Workload;
  /** The method's `subject_claim` at the time. */
  subject_claim?: string | undefined;
  claims: JsonObject;
  /** Those that did not fit, or may hold a credential. `OTHER_CLAIMS` stands for any that are not named. */
  omitted_claims: string[];
  unverified_claims?: string[] | undefined;
  audience?: string | undefined;
  /** Null if it could not be kept. */
  asked: Asked | null;
  names_connection: boolean;
  bindings: Binding[];
}

export const OTHER_CLAIMS = "*";
/** What verifiers read. They get their place first. */
export const BASIC_CLAIMS = [
  "exp",
  "iat",
  "nbf",
  "cnf",
  "tid",
  "email_verified",
  "email",
  "iss",
  "aud",
  "sub",
];

const MAX_CLAIMS_BYTES = 4096;
const MAX_NAMED_OMISSIONS = 20;
/** Room for the longest issuer and subject. */
const MAX_WORKLOAD_BYTES = 16 * 1024;
const MAX_ASKED_BYTES = 2048;
/** A field, at any depth, that may hold a credential with no recognisable form. Kubernetes' `secret` only names one. */
const SECRET_FIELD =
  /(tokens?|passw(or)?d|credentials?|authorization|(api|private|access|secret)[_-]?keys?)":[[{"]|secrets?":\[?"/i;

function bytesOf(text: string): number {
  return utf8.encode(text).length;
}

function canBeKept(value: object, maxBytes: number): boolean {
  const text = JSON.stringify(value);
  return bytesOf(text) <= maxBytes && !holdsToken(text);
}

/** Undefined when the workload's own name cannot be kept. */
export function sightingOf(
  proof: Proof,
  { timeMs, asked, namesConnection, bindings }: LoginContext,
): Sighting | undefined {
  if (!canBeKept(proof.workload, MAX_WORKLOAD_BYTES)) return undefined;
  // Field by field, because the request that they come from holds the credential too.
  const { scopes, tags, targets, entraResource } = asked;
  const wishes = { scopes, tags, targets, entraResource };
  // As numbers, also where the issuer writes 1798160000.0, which is text among the claims that rules see.
  const times = Object.entries(proof.typedClaims ?? {}).filter(([name]) =>
    ["exp", "iat", "nbf"].includes(name),
  );
  return {
    time: isoTime(timeMs),
    workload: proof.workload,
    subject_claim: proof.subjectClaim,
    ...claimsToKeep({ ...proof.claims, ...Object.fromEntries(times) }),
    unverified_claims: proof.unverifiedClaims,
    audience: proof.audience,
    asked: canBeKept(wishes, MAX_ASKED_BYTES) ? wishes : null,
    names_connection: namesConnection,
    bindings,
  };
}

/** A claim is kept whole or not at all: a part of a list would pass for all of it. */
function claimsToKeep(claims: JsonObject): Pick<Sighting, "claims" | "omitted_claims"> {
  const candidates = Object.entries(claims)
    .map(([name, value]) => ({
      name,
      text: `${JSON.stringify(name)}:${JSON.stringify(value)},`,
      rank: BASIC_CLAIMS.includes(name) ? 0 : 1,
    }))
    .sort((a, b) => a.rank - b.rank || a.text.length - b.text.length);
  const omitted = new Set<string>();
  // The braces take two bytes, and the last claim has no comma.
  let room = MAX_CLAIMS_BYTES - 1;
  for (const { name, text } of candidates) {
    const bytes = bytesOf(text);
    if (bytes > room || holdsToken(text) || SECRET_FIELD.test(text)) omitted.add(name);
    else room -= bytes;
  }
  const named = [...omitted].slice(0, MAX_NAMED_OMISSIONS).filter((name) => canBeKept([name], 100));
  return {
    claims: Object.fromEntries(Object.entries(claims).filter(([name]) => !omitted.has(name))),
    omitted_claims: named.length < omitted.size ? [...named, OTHER_CLAIMS] : named,
  };
}
