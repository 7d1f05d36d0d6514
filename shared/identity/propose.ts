import type { UnverifiedJwt } from "../jwt/decode.ts";
import { claimTexts, formatClaimPath } from "../policy/claim-path.ts";
import { escapeRegex } from "../policy/regex-syntax.ts";
import { isObject, type JsonObject } from "../util/json.ts";
import { showInvisible, utf8, withoutTrailingSlash } from "../util/text.ts";
import { GUID, isMicrosoftIssuer } from "./azure_msi/verifier.ts";
import type { TypeName } from "./common/verifier.ts";
import { parseSpiffeId } from "./spiffe/spiffe-id.ts";

export interface Proposal {
  type: TypeName;
  name: string;
  config: JsonObject;
  /** What an admin must add or weigh before saving. */
  notes: string[];
}

/**
 * The tightest method that would admit this token, and the same workload's next one: it pins nothing
 * that changes with each run. The token is unverified, so a proposal is only as good as its source.
 */
export function proposeMethod(jwt: UnverifiedJwt): Proposal {
  const { type, name, config, notes } =
    forKubernetes(jwt) ?? forGoogle(jwt) ?? forAzure(jwt) ?? forSpiffe(jwt) ?? forOidc(jwt);
  const audiences = claimTexts(jwt.claims, ["aud"]);
  return {
    type,
    name: asName(name) || type,
    config: withoutUndefined({ ...config, expected_audience: audiences[0] }),
    notes: [...obstacles(jwt), ...notes, ...audienceNotes(audiences)],
  };
}

function forKubernetes({ claims }: UnverifiedJwt): Proposal | undefined {
  const [, namespace, account] =
    /^system:serviceaccount:([a-z0-9.-]+):([a-z0-9.-]+)$/.exec(text(claims.sub)) ?? [];
  if (!namespace || !account) return undefined;
  const issuer = text(claims.iss);
  const isForApiServer = claimTexts(claims, ["aud"]).some(
    (audience) => audience === issuer || audience.startsWith("https://kubernetes.default"),
  );
  return {
    type: "k8s_sa",
    name: `${namespace}-${account}`,
    config: { issuer, validation: "jwks", allowed_namespaces: [namespace], allowed_sa_names: [account] },
    notes: [
      "Unless Tokenferry can reach the issuer, paste the cluster's keys in jwks: kubectl get --raw /openid/v1/jwks",
      'Keys cannot show that a pod was deleted. For that, set validation: "token_review", api_server_url and reviewer_token.',
      ...noteIf(
        isForApiServer,
        "This token is for the cluster's API server, and so is any that the pod hands to others. Project one for Tokenferry alone.",
      ),
    ],
  };
}

function forGoogle({ claims }: UnverifiedJwt): Proposal | undefined {
  if (!/^(https:\/\/)?accounts\.google\.com$/.test(text(claims.iss))) return undefined;
  const isPlainAddress = /^[\w.%+'-]+@[A-Za-z0-9.-]+$/.test(text(claims.email));
  const email = claims.email_verified === true && isPlainAddress ? text(claims.email) : undefined;
  return {
    type: "gcp_iam",
    name: email?.replace(/\.iam\.gserviceaccount\.com$/, "") ?? `google-${text(claims.sub)}`,
    config: { allowed_subjects: [exactRegex(text(claims.sub))], allowed_emails: email && [email] },
    notes: noteIf(
      claims.email === undefined,
      "The token has no email, so only the account's numeric id is pinned. Ask the metadata server with format=full.",
    ),
  };
}

function forAzure({ claims }: UnverifiedJwt): Proposal | undefined {
  const [tenant, objectId] = [text(claims.tid), text(claims.oid)];
  if (!isMicrosoftIssuer(claims.iss) || !GUID.test(tenant) || !GUID.test(objectId)) return undefined;
  const { 2: host = "" } = text(claims.iss).split("/");
  const cloud = host.endsWith(".cn") ? "china" : host.endsWith(".us") ? "usgov" : undefined;
  return {
    type: "azure_msi",
    name: `azure-${text(claims.xms_mirid).split("/").at(-1) || objectId}`,
    config: { tenant_id: tenant, cloud, allowed_object_ids: [objectId] },
    notes: noteIf(
      host === "sts.windows.net",
      'A v1 token does not tell the public cloud from US Government. There, set cloud: "usgov".',
    ),
  };
}

function forSpiffe({ claims }: UnverifiedJwt): Proposal | undefined {
  const id = parseSpiffeId(claims.sub);
  if (!id) return undefined;
  // Never guessed from the trust domain, which need not be a DNS name that its owner holds.
  const keys = /^https?:\/\//.test(text(claims.iss))
    ? `${withoutTrailingSlash(text(claims.iss))}/keys`
    : undefined;
  return {
    type: "spiffe",
    name: id.trustDomain + id.path,
    config: {
      trust_domain: id.trustDomain,
      jwks_uri: keys,
      allowed_spiffe_ids: [exactRegex(text(claims.sub))],
    },
    notes: [
      keys
        ? "jwks_uri assumes that the issuer is SPIRE's OIDC discovery provider. Otherwise, set bundle_endpoint_url in its place."
        : "A JWT-SVID does not say where its keys are. Add bundle_endpoint_url, or set trust_bundle to the output of: spire-server bundle show -format spiffe",
    ],
  };
}

/** Known by a claim, not by the issuer's address, so that self-hosted instances count too. */
interface CiSystem {
  name: string;
  marker: string;
  namedBy: string;
  pins: string[];
  /** Why the subject differs between runs of one job, if it does. */
  subjectHolds?: string;
}

const CI_SYSTEMS: CiSystem[] = [
  {
    name: "github",
    marker: "repository_owner",
    namedBy: "repository",
    pins: ["repository_owner_id", "repository_id", "workflow_ref"],
  },
  {
    name: "gitlab",
    marker: "project_path",
    namedBy: "project_path",
    pins: ["namespace_id", "project_id", "ref_protected", "environment"],
  },
  {
    name: "terraform",
    marker: "terraform_workspace_id",
    namedBy: "terraform_workspace_name",
    pins: ["terraform_organization_id", "terraform_workspace_id"],
  },
  {
    name: "circleci",
    marker: "oidc.circleci.com/project-id",
    namedBy: "oidc.circleci.com/project-id",
    pins: ["project-id", "vcs-origin", "vcs-ref", "ssh-rerun"].map((name) => `oidc.circleci.com/${name}`),
    subjectHolds: "the user who started the job",
  },
  {
    name: "buildkite",
    marker: "pipeline_slug",
    namedBy: "pipeline_slug",
    pins: ["organization_slug", "pipeline_slug", "build_branch", "step_key"],
    subjectHolds: "the commit",
  },
];

function forOidc({ claims, exactClaims }: UnverifiedJwt): Proposal {
  const [issuer, subject] = [text(claims.iss), text(claims.sub)];
  const system = CI_SYSTEMS.find(({ marker }) => text(claims[marker]) !== "");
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
    type: "oidc_generic",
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
      ...noteIf(
        system?.name === "github" && subject.endsWith(":pull_request"),
        "This is a pull request's token: whoever can open one from a branch decides what the job does.",
      ),
      ...noteIf(
        /refs\/(tags|pull)\/|:ref_type:tag:/.test([subject, ...usable.map(({ value }) => value)].join(" ")),
        "The rules name one tag or pull request. Widen them to admit the next.",
      ),
    ],
  };
}

/** What keeps every method from admitting the token. */
function obstacles({ header, claims }: UnverifiedJwt): string[] {
  const reasons = [
    ...noteIf(header.typ === "at+jwt" && isObject(claims.workload), "Tokenferry issued it"),
    ...noteIf(!/^(RS|PS|ES|Ed)/.test(text(header.alg)), "it is not signed with an asymmetric key"),
    ...noteIf(typeof claims.exp !== "number", "it never expires"),
    ...noteIf(text(claims.sub) === "", "it has no subject"),
    ...noteIf(claimTexts(claims, ["aud"]).length === 0, "it has no audience"),
    ...noteIf(claims.cnf !== undefined, "it is bound to a key"),
  ];
  return noteIf(reasons.length > 0, `No method can admit this token: ${reasons.join(", and ")}.`);
}

function audienceNotes(audiences: string[]): string[] {
  return [
    ...noteIf(audiences.length > 1, "The token has several audiences, and the first is proposed."),
    ...noteIf(
      audiences.length > 0,
      "expected_audience is the token's own. If another service takes that audience too, it could log in with the tokens that it is sent.",
    ),
  ];
}

/** An RE2 pattern for this value alone. Rules may not hold invisible characters, so those go by number. */
function exactRegex(value: string): string {
  const escaped = Array.from(escapeRegex(value), (char) =>
    showInvisible(char) === char ? char : `\\x{${char.codePointAt(0)?.toString(16)}}`,
  );
  return `^${escaped.join("")}$`;
}

/** Claim rules have no escape for `*`, and are trimmed on save. */
function matchesOnlyItself(value: string): boolean {
  const isPlain = !value.includes("*") && showInvisible(value.trim()) === value;
  return isPlain && value !== "" && utf8.encode(value).length <= 1024;
}

function asName(words: string): string {
  return words
    .toLowerCase()
    .replace(/[^a-z0-9]+/g, "-")
    .slice(0, 63)
    .replace(/^-|-$/g, "");
}

function text(claim: unknown): string {
  return typeof claim === "string" ? claim : "";
}

function noteIf(applies: boolean, note: string): string[] {
  return applies ? [note] : [];
}

function withoutUndefined(fields: JsonObject): JsonObject {
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined));
}
