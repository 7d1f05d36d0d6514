import * as v from "valibot";
import { claimTexts, parseClaimPath, valueAt } from "../../policy/claim-path.ts";
import { isObject, type JsonObject } from "../../util/json.ts";
import { excerpt } from "../../util/redaction.ts";
import type { Person, SsoSettings } from "../access/access-records.ts";
import { personId } from "../resources/admins.ts";
import type { Answer } from "./provider.ts";
import { SignInRefusal } from "./refusals.ts";

/** Who the identity provider says has signed in. */
export interface Visitor {
  person: Person;
  /** What to call them, best first. None is unique or lasting, so none decides anything. */
  names: unknown[];
  /** Why they match no list, if they turn out not to. */
  refusal: SignInRefusal;
}

/** The issuers of an Entra tenant, in every cloud. Their `sub` differs for each application. */
const ENTRA_PATH = /^\/([0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12})\/(?:v2\.0)?$/;

/** Chosen by the issuer and not by the claims: someone who edits the scope out of the link must not get a second id. */
function stableIdOf(issuer: string, { sub, oid, tid }: JsonObject): string {
  const tenant = ENTRA_PATH.exec(new URL(issuer).pathname)?.[1];
  if (tenant && tid !== undefined && tid !== tenant) throw new SignInRefusal("wrong_issuer");
  const id = tenant ? oid : sub;
  if (!v.is(personId, id)) throw new SignInRefusal("no_stable_id");
  return id as string;
}

/** Undefined when the claim is absent. A name with dots in it, as Auth0's have, needs no quotes. */
function groupsIn(claims: JsonObject, { groups_claim }: SsoSettings): string[] | undefined {
  const path = Object.hasOwn(claims, groups_claim) ? [groups_claim] : (parseClaimPath(groups_claim) ?? []);
  return valueAt(claims, path) === undefined ? undefined : claimTexts(claims, path);
}

function hasOverage(
  { _claim_names: elsewhere, hasgroups }: JsonObject,
  { groups_claim }: SsoSettings,
): boolean {
  return (
    (isObject(elsewhere) && Object.hasOwn(elsewhere, groups_claim)) ||
    (groups_claim === "groups" && String(hasgroups) === "true")
  );
}

function namesIn({ email, email_verified, preferred_username, name }: JsonObject): unknown[] {
  return [email_verified === false ? undefined : email, preferred_username, name].filter(Boolean);
}

export async function visitorOf(sso: SsoSettings, { claims, userinfo }: Answer): Promise<Visitor> {
  const subject = stableIdOf(sso.issuer, claims);
  const listedGroups = [...new Set([...sso.admin_groups, ...sso.viewer_groups])];
  const listedEmails = [...sso.admin_emails, ...sso.viewer_emails];
  const lacksGroups = listedGroups.length > 0 && !groupsIn(claims, sso);
  if (lacksGroups && hasOverage(claims, sso)) throw new SignInRefusal("group_overage");

  // Okta, among others, keeps its ID tokens thin in the code flow.
  const lacksEmail = listedEmails.length > 0 && claims.email === undefined;
  let more: JsonObject = {};
  if (lacksGroups || lacksEmail) more = await userinfo();
  else if (namesIn(claims).length === 0) more = await userinfo().catch(() => ({}));

  const groups = groupsIn(claims, sso) ?? groupsIn(more, sso);
  const { email, email_verified } = lacksEmail ? more : claims;
  // ASCII alone: in Unicode, other letters have k and i for their lower case.
  const address = String(email).replace(/[A-Z]/g, (letter) => letter.toLowerCase());
  const isListed = listedEmails.includes(address);
  const isInDomain = sso.domain === undefined || (claims.hd ?? more.hd) === sso.domain;
  const reason =
    (!isInDomain && "wrong_domain") ||
    (isListed && email_verified !== true && "email_not_verified") ||
    (listedGroups.length > 0 && !groups && "no_groups") ||
    "not_admitted";
  const names = [...namesIn(claims), ...namesIn(more), subject];
  return {
    person: {
      issuer: sso.issuer,
      subject,
      groups: listedGroups.filter((group) => isInDomain && groups?.includes(group)).sort(),
      emails: isInDomain && isListed && email_verified === true ? [address] : [],
    },
    names,
    refusal: new SignInRefusal(reason, {
      detail: excerpt(JSON.stringify({ subject, name: names[0], groups }), 2000),
    }),
  };
}
