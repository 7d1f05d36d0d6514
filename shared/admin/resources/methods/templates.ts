import * as v from "valibot";
import { consumerOf } from "../../../consumers/all.ts";
import { awsClaimProblems } from "../../../consumers/aws-claims.ts";
import { identityType } from "../../../identity/registry.ts";
import type { Method } from "../../../model/configuration.ts";
import { OUR_CLAIMS } from "../../../model/token-claims.ts";
import {
  shortestText,
  shortestValue,
  subjectProblem,
  templateProblem,
  type Vocabulary,
} from "../../../policy/review/templates.ts";
import { MAX_TEMPLATED_BYTES, mapStrings, parseTemplate } from "../../../policy/template.ts";
import { invalidField } from "../../../util/errors.ts";
import { isObject, type JsonObject } from "../../../util/json.ts";
import { excerpt } from "../../../util/redaction.ts";
import { checked, line, type Schema } from "../../../util/schema.ts";
import { utf8 } from "../../../util/text.ts";
import { foldName } from "../../collections/collection.ts";

// A method's token_subject and token_claims, judged by themselves.

type Templated = Pick<Method, "type" | "token_subject" | "token_claims">;

const MAX_CLAIMS_LENGTH = 16 * 1024;
/** A backup and an approval wrap a record, and must stay within the JSON depth that we read. */
const MAX_CLAIMS_DEPTH = 8;
/** Consumers act on these as they do on ours. */
const RESERVED_CLAIMS: string[] = [...OUR_CLAIMS, "nbf", "azp", "act", "may_act"];

export const subjectField: Schema<string> = line(512);

export const claimsField: Schema<JsonObject> = checked(
  v.custom<JsonObject>(isObject, "must be a JSON object."),
  (claims) =>
    JSON.stringify(claims).length > MAX_CLAIMS_LENGTH ? "must be at most 16 KiB long, as JSON." : undefined,
);

export function checkTemplates({ type, token_subject, token_claims }: Templated): void {
  const { attributes, hasNoClaims } = identityType(type).templates;
  const vocabulary = { attributes: ["type", "issuer", ...Object.keys(attributes)], hasClaims: !hasNoClaims };
  const problem = token_subject && subjectProblem(token_subject, vocabulary);
  if (problem) throw invalidField("token_subject", problem);
  if (!token_claims) return;

  // Go's JSON decoder, for one, takes "Sub" for sub.
  const reserved = Object.keys(token_claims).find((name) => RESERVED_CLAIMS.includes(foldName(name)));
  if (reserved) {
    const advice = foldName(reserved) === "sub" ? "Use token_subject." : "Choose another name.";
    throw invalidField(`token_claims.${reserved}`, `is a claim that only Tokenferry may set. ${advice}`);
  }
  checkValue(token_claims, "token_claims", vocabulary, 1);

  const shortest = shortestValue(token_claims) as JsonObject;
  const shortestJson = JSON.stringify(shortest, (_name, value: unknown) => value ?? 0);
  const bytes = utf8.encode(shortestText(token_subject ?? "") + shortestJson).length;
  if (bytes > MAX_TEMPLATED_BYTES)
    throw invalidField(
      "token_claims",
      `give at least ${bytes} bytes, and at most ${MAX_TEMPLATED_BYTES} are issued.`,
    );
  const [refusedByAws] = awsClaimProblems(shortest);
  if (refusedByAws) throw invalidField("token_claims", refusedByAws);
}

function checkValue(value: unknown, path: string, vocabulary: Vocabulary, depth: number): void {
  const problem = typeof value === "string" ? templateProblem(value, vocabulary) : literalProblem(value);
  if (problem) throw invalidField(path, problem);
  if (typeof value !== "object" || value === null) return;
  if (depth > MAX_CLAIMS_DEPTH)
    throw invalidField(path, `is nested more than ${MAX_CLAIMS_DEPTH} levels deep.`);
  for (const [name, inner] of Object.entries(value)) {
    const place = Array.isArray(value) ? `${path}[${name}]` : `${path}.${excerpt(name, 64)}`;
    if (name.includes("{{"))
      throw invalidField(place, "has a placeholder in its name. Only values are templates.");
    checkValue(inner, place, vocabulary, depth + 1);
  }
}

function literalProblem(value: unknown): string | undefined {
  // In a PATCH it would mean "remove", so a record with one could not be sent back.
  if (value === null) return "must not be null. Leave it out. In YAML, put a template in quotes.";
  return typeof value === "number" && !Number.isFinite(value) ? "is too large a number." : undefined;
}

export function chosenValueWarnings({ type, token_subject, token_claims }: Templated): string[] {
  if (!token_subject && !token_claims) return [];
  const { chosenByCaller = [] } = identityType(type).templates;
  const named = new Set<string>();
  mapStrings([token_subject, token_claims], (text) => {
    for (const { path } of parseTemplate(text).placeholders) named.add(path.join("."));
  });
  return chosenByCaller
    .filter((attribute) => named.has(`workload.${attribute}`))
    .map(
      (attribute) =>
        `A workload can choose some or all of {{workload.${attribute}}}. Let no access depend on that part.`,
    );
}

/** Where a subject passes the limit of one of these audiences, whatever its values. */
export function subjectWarnings({ token_subject }: Templated, audiences: string[]): string[] {
  if (token_subject === undefined) return [];
  const sub = shortestText(token_subject);
  return audiences.flatMap((aud) => {
    const { broken = () => [] } = consumerOf(aud)?.limits ?? {};
    // What is wrong without the subject is the connection's own warning.
    const problems = broken({ aud, sub }).filter((problem) => !broken({ aud }).includes(problem));
    return problems.map((problem) => `token_subject is too long even with the shortest values. ${problem}`);
  });
}
