import * as v from "valibot";
import { adminReach, upstreamUrlProblem } from "../../net/address.ts";
import { isClaimPath } from "../../policy/claim-path.ts";
import type { Services } from "../../services.ts";
import { labelOf } from "../../store/sealer.ts";
import { invalidField } from "../../util/errors.ts";
import { isObject, type JsonObject } from "../../util/json.ts";
import { mergePatch } from "../../util/merge-patch.ts";
import {
  checked,
  described,
  fields,
  line,
  listOf,
  matching,
  type Schema,
  tidied,
  validate,
} from "../../util/schema.ts";
import { SSO_LISTS, type SsoSettings } from "../access/access-records.ts";
import { scopeList } from "../collections/common-fields.ts";
import { sealOrKeep } from "./sealed-fields.ts";

export const GOOGLE = "https://accounts.google.com";
export const SSO_CALLBACK = "/sso/callback";

const MAX_ENTRIES = 200;

function inLowerCase(schema: Schema<string>): Schema<string> {
  return tidied((input) => (typeof input === "string" ? input.toLowerCase() : input), schema);
}

// A lone string is one group: a name may have spaces, and one from a directory commas.
const groups = listOf(line(512), MAX_ENTRIES);
const emails = listOf(
  inLowerCase(matching(/^[!-?A-~]+@[a-z0-9.-]+$/, "must be one address.", 254)),
  MAX_ENTRIES,
  /[\s,]+/,
);

export const ssoSchema = fields({
  issuer: described(line(2048), "Exactly as the provider's discovery document has it."),
  client_id: line(512),
  client_secret: v.optional(
    described(line(4096), "Write-only, and stored encrypted. Leave it out for a public client."),
  ),
  scopes: v.optional(described(scopeList, "What to ask the provider for. openid is always asked for."), [
    "openid",
    "profile",
    "email",
  ]),
  groups_claim: v.optional(
    checked(line(512), (path) =>
      isClaimPath(path) ? undefined : "must be a claim's name, or a path such as realm_access.roles.",
    ),
    "groups",
  ),
  admin_groups: v.optional(groups, []),
  viewer_groups: v.optional(groups, []),
  domain: v.optional(
    described(
      inLowerCase(matching(/^[a-z0-9-]+(\.[a-z0-9-]+)+$/, "must be a domain, such as example.com.", 253)),
      "For Google: the hd claim that everyone must have.",
    ),
  ),
  admin_emails: v.optional(described(emails, "For Google, with domain. Only verified addresses count."), []),
  viewer_emails: v.optional(emails, []),
});

/** The secret opens for this client at this provider alone, so no change of settings can send it elsewhere. */
export function clientSecretPurpose({
  issuer,
  client_id,
}: Pick<SsoSettings, "issuer" | "client_id">): string {
  return `client secret of ${JSON.stringify([client_id, issuer])}`;
}

export function redirectUri({ issuer }: Pick<Services, "issuer">): string {
  return `${issuer}/console${SSO_CALLBACK}`;
}

export function describeSso({ sealed_client_secret: sealed, ...sso }: SsoSettings): JsonObject {
  return { ...sso, has_client_secret: sealed !== undefined, client_secret_nonce: sealed && labelOf(sealed) };
}

/** `patch` is a JSON merge patch, in which a reply's own fields may come back. */
export async function draftSso(
  services: Services,
  patch: unknown,
  existing: SsoSettings | undefined,
): Promise<SsoSettings> {
  if (!isObject(patch)) throw invalidField("sso", "must be an object, or null to switch it off.");
  const { has_client_secret, client_secret_nonce, redirect_uri, ...given } = patch;
  const { sealed_client_secret: kept, ...editable }: Partial<SsoSettings> = existing ?? {};
  const { client_secret, ...sso } = validate(ssoSchema, mergePatch(editable, given), "sso");
  checkSso(sso, services);

  const purpose = clientSecretPurpose(sso);
  if (client_secret)
    return { ...sso, sealed_client_secret: await sealOrKeep(services, client_secret, purpose, kept) };
  if (!existing || !kept || given.client_secret === null) return sso;
  if (purpose === clientSecretPurpose(existing)) return { ...sso, sealed_client_secret: kept };
  throw invalidField(
    "sso.client_secret",
    "must be given again, because the issuer or the client changes. Or set it to null.",
  );
}

function checkSso(sso: SsoSettings, services: Services): void {
  const { issuer, domain, admin_groups, viewer_groups, admin_emails, viewer_emails } = sso;
  const problem = upstreamUrlProblem(issuer, adminReach(services));
  if (problem) throw invalidField("sso.issuer", `${problem}.`);
  const { search, pathname } = new URL(issuer);
  if (search || pathname.includes("/.well-known/"))
    throw invalidField("sso.issuer", "must be the issuer itself, with no query and no /.well-known/ path.");
  if (/^\/(common|organizations|consumers)\/v2\.0\/?$/.test(pathname))
    throw invalidField(
      "sso.issuer",
      "must name your own Entra tenant: https://login.microsoftonline.com/<tenant id>/v2.0",
    );

  const hasEmails = admin_emails.length + viewer_emails.length > 0;
  if (issuer === GOOGLE && !hasEmails)
    throw invalidField("sso.admin_emails", "is required, with domain: Google's tokens have no groups.");
  if (hasEmails && !domain)
    throw invalidField(
      "sso.domain",
      "is required with a list of addresses. Only Google's hd claim shows that an address belongs to your organisation; elsewhere, use groups.",
    );
  if (!hasEmails && admin_groups.length + viewer_groups.length === 0)
    throw invalidField("sso.admin_groups", "must name a group, or viewer_groups must. Nobody could sign in.");
  for (const list of SSO_LISTS) {
    if (sso[list].some((entry) => entry.includes("*")))
      throw invalidField(`sso.${list}`, "is compared exactly, and takes no wildcard.");
  }
}
