import type { Connection, Method } from "../model/configuration.ts";
import { parseSpiffeId } from "../model/spiffe-id.ts";
import { defaultSubject } from "../model/token-claims.ts";
import { CHECKS, type CheckKind, type CheckTrail, type Refusal } from "../policy/checks.ts";
import { valueAt } from "../policy/claim-path.ts";
import {
  fillText,
  lonePlaceholder,
  MAX_TEMPLATED_BYTES,
  mapStrings,
  type Placeholder,
  parseTemplate,
  UnfitValue,
  wholeValue,
} from "../policy/template.ts";
import type { VerifiedIdentity } from "../policy/verified-identity.ts";
import { type JsonObject, tryParseJson } from "../util/json.ts";
import { utf8 } from "../util/text.ts";

/** What a method's templates make of one workload. */
export interface Shape {
  subject: string;
  addedClaims: JsonObject | undefined;
}

export function shapeToken(
  method: Method,
  connection: Connection,
  identity: VerifiedIdentity,
  trail: CheckTrail,
): Shape {
  const { subject = defaultSubject(method.id, identity.workload), addedClaims } =
    method.token_subject || method.token_claims ? fillTemplates(method, identity, trail) : {};
  if (connection.token_format === "jwt_svid") {
    const id = parseSpiffeId(subject);
    trail.require(
      CHECKS.spiffe_subject,
      // Saving demands this too, but a connection's format can change under a method.
      id !== undefined && method.token_subject?.startsWith(`spiffe://${id.trustDomain}/`) === true,
      "a SPIFFE ID, whose trust domain is literal text of token_subject",
      subject,
      "The connection issues JWT-SVIDs. token_subject must give spiffe://<trust domain>/<path>, with only letters, digits and ._- between the slashes.",
    );
  }
  return { subject, addedClaims };
}

function fillTemplates(
  { token_subject, token_claims }: Method,
  identity: VerifiedIdentity,
  trail: CheckTrail,
): Partial<Shape> {
  const tooLarge = (size: string): Refusal =>
    trail.refusal(
      CHECKS.token_size,
      `at most ${MAX_TEMPLATED_BYTES} bytes`,
      size,
      "Carry fewer or smaller values.",
    );

  let charactersRead = 0;
  // Text gets a number's digits as they were written, as a rule does.
  function read(placeholder: Placeholder, claims: JsonObject = identity.claims): unknown {
    const value = verifiedValue(identity, claims, placeholder);
    // As it goes, or one large claim in many places would be copied for each.
    charactersRead += (typeof value === "string" ? value : JSON.stringify(value)).length;
    if (charactersRead > MAX_TEMPLATED_BYTES) throw tooLarge(`more, with ${placeholder.name}`);
    return value;
  }

  function checked<Result>(kind: CheckKind, template: unknown, fill: () => Result): Result {
    try {
      const result = fill();
      trail.note(kind, true, template, result);
      return result;
    } catch (error) {
      throw error instanceof UnfitValue
        ? trail.refusal(kind, error.expected, error.value, error.message)
        : error;
    }
  }

  function fillValue(text: string): unknown {
    const template = parseTemplate(text);
    const lone = lonePlaceholder(template);
    return lone ? wholeValue(lone, read(lone, identity.typedClaims)) : fillText(template, read);
  }

  const subject =
    token_subject &&
    checked(CHECKS.token_subject, token_subject, () => fillText(parseTemplate(token_subject), read));
  // A reader in C would end the subject at a NUL, and one that goes by lines at a line break.
  if (subject && /\p{Cc}/u.test(subject))
    throw trail.refusal(CHECKS.token_subject, "no control characters", JSON.stringify(subject));
  const addedClaims =
    token_claims &&
    checked(CHECKS.token_claims, token_claims, () => mapStrings(token_claims, fillValue) as JsonObject);
  const claimsText = JSON.stringify(addedClaims);
  const bytes = utf8.encode((subject ?? "") + (claimsText ?? "")).length;
  if (bytes > MAX_TEMPLATED_BYTES) throw tooLarge(`${bytes} bytes`);
  // A token that our own parser refuses could be neither introspected nor revoked.
  if (addedClaims && !tryParseJson(claimsText))
    throw trail.refusal(CHECKS.token_claims, "JSON of at most 32 levels", "deeper");
  return { subject, addedClaims };
}

function verifiedValue(
  { workload, unverifiedClaims }: VerifiedIdentity,
  claims: JsonObject,
  { name, path }: Placeholder,
): unknown {
  if (path[0] === "claims" && unverifiedClaims?.includes(path[1] ?? ""))
    throw new UnfitValue(
      `${name}: a verified value`,
      "unverified",
      "The issuer has not verified this claim.",
    );
  const value = valueAt({ workload, claims }, path);
  if (value !== undefined) return value;
  throw new UnfitValue(
    `${name}: a value`,
    undefined,
    'The credential has nothing at this path. A dot means nesting: quote a name that has one, as in {{claims."a.b"}}.',
  );
}
