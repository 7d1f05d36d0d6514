import { invalidField } from "../../util/errors.ts";
import type { ConfigField } from "./console-facts.ts";

// The console's fields that several types have.

export function field(
  name: string,
  label: string,
  kind: ConfigField["kind"],
  more: Partial<ConfigField>,
): ConfigField {
  return { name, label, kind, ...more };
}

export function regexes(name: string, label: string, example: string, isRequired = false): ConfigField {
  const help = "Regexes, one a line. One must match the whole value. Write any text as `.*`";
  return field(name, label, "lines", { help, example, isRequired, holdsRegexes: true });
}

export function issuerFormField(name: string, example: string): ConfigField {
  const help = "The token's `iss` claim, exactly: a trailing slash counts.";
  return field(name, "Issuer", "line", { help, example, isRequired: true });
}

export function audienceFormField(
  help = "What the credential must be made out to. Default: Tokenferry's own URL.",
): ConfigField {
  return field("expected_audience", "Audience", "line", { help });
}

/** The answer to a preset's question, if it has this form. */
export function answerTo(
  name: string,
  answers: Record<string, string>,
  form: RegExp,
  problem: string,
): string {
  const answer = answers[name] ?? "";
  if (!form.test(answer)) throw invalidField(`answer.${name}`, answer === "" ? "is required." : problem);
  return answer;
}

export const CLAIM_RULES: ConfigField = field("custom_claim_rules", "Claim rules", "claim rules", {
  help: "A claim, how it is compared, and the values, one a line. `*` is a wildcard, and `a.b` is nested. A token without the claim is refused. To remove a rule, empty its row.",
});

export const JWT_OPTIONS: ConfigField[] = [
  field("jwks_uri", "URL of the keys", "line", { help: "In place of discovery." }),
  field("jwks", "Pasted keys", "text", {
    help: "The issuer's public keys, for one that Tokenferry cannot reach.",
    example: '{"keys": [...]}',
  }),
  field("ca_cert_pem", "Private CA", "text", {
    help: "As PEM, if the server that has the keys has no publicly trusted certificate. This method then trusts no other CA.",
  }),
  field("max_token_age_seconds", "Greatest token age, in seconds", "number", {
    help: "Refuses a token that was issued longer ago.",
  }),
  field("single_use", "Let each token log in only once", "flag", {
    help: "Kubernetes, Google and Azure hand out the same token for hours, so this does not suit them.",
  }),
];
