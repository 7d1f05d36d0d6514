import { keySourceOf } from "../../jwt/key-source.ts";
import type { Method } from "../../model/configuration.ts";
import type { Workload } from "../../model/token-claims.ts";
import { checkKinds } from "../../policy/checks.ts";
import { claimTexts } from "../../policy/claim-path.ts";
import {
  attribute,
  caselessRule,
  claimRules,
  type Rule,
  regexRule,
  subjectOf,
  wildcardRule,
  withHint,
} from "../../policy/rules.ts";
import { oncePer } from "../../util/bounded-map.ts";
import { textOrUndefined } from "../../util/json.ts";
import { noteStandardClaims, requireIssuer, requireSubject, vouchForJwt } from "../common/jwt-claims.ts";
import { verifySignature } from "../common/jwt-signature.ts";
import { type JwtVerifier, tokenField } from "../common/jwt-verifier.ts";
import { openJwt } from "../common/open-jwt.ts";
import type { GcpConfig } from "./config.ts";

const GOOGLE_CHECKS = checkKinds({
  email_verified: "email_not_verified",
  allowed_emails: "email_not_allowed",
  allowed_subjects: "subject_not_allowed",
});

const ISSUER = "https://accounts.google.com";
export const ISSUER_SPELLINGS = [ISSUER, "accounts.google.com"];
export const INSTANCE_ATTRIBUTES = ["project_id", "project_number", "zone", "instance_id", "instance_name"];

const keySource = oncePer(({ config }: Method<GcpConfig>) =>
  keySourceOf(config, { issuer: ISSUER, url: "https://www.googleapis.com/oauth2/v3/certs" }),
);

export const gcpVerifier: JwtVerifier<GcpConfig> = {
  type: "gcp_iam",
  ...tokenField("gcp_jwt"),
  issuerOf: () => ISSUER,
  issuerClaimedBy: ({ iss }) => (ISSUER_SPELLINGS.includes(iss as string) ? ISSUER : undefined),
  keySource,
  requireOrigin: (claims, _config, trail) => requireIssuer(claims, ISSUER_SPELLINGS, trail),

  async verify(token, context) {
    const jwt = openJwt(token, ["RS256", "ES256"], context);
    this.requireOrigin(jwt.claims, context.method.config, context.trail);
    await verifySignature(jwt, keySource(context.method), context);
    noteStandardClaims(jwt.claims, context);

    const { sub, email, email_verified } = jwt.claims;
    const workload: Workload = {
      type: "gcp_iam",
      issuer: ISSUER,
      subject: requireSubject(sub, context.trail),
      // Anyone can put any address on a Google account until it is verified.
      email: email_verified === true ? textOrUndefined(email) : undefined,
    };
    for (const name of INSTANCE_ATTRIBUTES) {
      workload[name] = claimTexts(jwt.exactClaims, ["google", "compute_engine", name])[0];
    }
    return vouchForJwt(jwt, workload, context, email_verified === true);
  },

  rules({ allowed_emails, allowed_subjects, custom_claim_rules = {} }) {
    const usesEmail =
      allowed_emails || Object.keys(custom_claim_rules).some((path) => /^("?)email\1(\.|$)/.test(path));
    return [
      ...(usesEmail ? [emailIsVerified] : []),
      ...(allowed_emails
        ? [caselessRule(GOOGLE_CHECKS.allowed_emails, allowed_emails, attribute("email"))]
        : []),
      ...(allowed_subjects ? [regexRule(GOOGLE_CHECKS.allowed_subjects, allowed_subjects, subjectOf)] : []),
      ...claimRules(custom_claim_rules),
    ].map((rule) =>
      withHint(rule, (values, { claims }) => missingClaimAdvice(rule, values, claims.email !== undefined)),
    );
  },
};

// A token with no address at all passes here, and fails the rule that asks for one.
const emailIsVerified: Rule = wildcardRule(GOOGLE_CHECKS.email_verified, ["true"], ({ claims }) => [
  String(claims.email === undefined || claims.email_verified === true),
]);

function missingClaimAdvice(rule: Rule, values: string[], hasEmail: boolean): string | undefined {
  if (values.length > 0) return undefined;
  if (rule.name.startsWith("custom_claim_rules.google")) {
    return "Only Compute Engine has instance claims, and only with format=full in the metadata request. On Cloud Run and GKE, pin the email.";
  }
  if (hasEmail)
    return rule.name === "allowed_emails"
      ? "The token's address is not verified, so it does not count."
      : undefined;
  return "Google leaves the email and other claims out unless the metadata request has format=full.";
}
