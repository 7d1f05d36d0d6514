import { invalidField } from "../util/errors.ts";
import { shellQuoted, utf8 } from "../util/text.ts";
import { type Consumer, type Trust, tooLong } from "./consumer.ts";

/** A workload identity provider's resource name, in any of its three spellings. */
export const GOOGLE_PROVIDER =
  /^(?:(?:https:)?\/\/iam\.googleapis\.com\/)?(projects\/(\d+)\/locations\/global\/workloadIdentityPools\/([a-z0-9-]+)\/providers\/([a-z0-9-]+))$/;

/** An IAM member, up to the pool's name and behind it. */
function memberOf({ subject, clientId }: Trust): [scheme: string, suffix: string] {
  if (subject.length === 1) return ["principal", `subject/${subject[0]}`];
  if (clientId) return ["principalSet", `attribute.client_id/${clientId}`];
  throw invalidField(
    "subject",
    "must be exact: Google takes no wildcard. To trust all of a method's, name that.",
  );
}

export const google: Consumer = {
  label: "Google Cloud",
  preset: {
    summary: "Workload identity federation",
    audience:
      "//iam.googleapis.com/projects/PROJECT_NUMBER/locations/global/workloadIdentityPools/tokenferry/providers/tokenferry",
    advice:
      "Replace `PROJECT_NUMBER` in the audience. Google takes a subject of at most 127 bytes, so give each method a short `token_subject`.",
  },
  limits: {
    isAudience: (audience) => /^(https:)?\/\/iam\.googleapis\.com\//.test(audience),
    broken: ({ aud, sub = "" }) => [
      ...(aud.includes("//iam.googleapis.com/") && !GOOGLE_PROVIDER.test(aud)
        ? [
            "Google's audience is a provider's name, with the project's number: //iam.googleapis.com/projects/<number>/locations/global/workloadIdentityPools/<pool>/providers/<provider>",
          ]
        : []),
      ...tooLong("Google", "an audience", aud.length, 256),
      ...tooLong("Google", "a subject", utf8.encode(sub).length, 127, "bytes"),
    ],
  },
  takesPatterns: true,

  script(trust) {
    const [, , project = "$PROJECT_NUMBER", pool = "tokenferry", provider = "tokenferry"] =
      GOOGLE_PROVIDER.exec(trust.audience) ?? [];
    const [scheme, suffix] = memberOf(trust);
    return `# Run it as an administrator of the project, on which it grants ROLE.
PROJECT=${project}
POOL=${pool}
MEMBER=${scheme}://iam.googleapis.com/projects/$PROJECT/locations/global/workloadIdentityPools/$POOL/${shellQuoted(suffix)}

# A project registers the issuer once, for all its grants.
pools() { gcloud iam workload-identity-pools "$@" --project="$PROJECT" --location=global; }
pools describe "$POOL" >/dev/null 2>&1 || pools create "$POOL"
pools providers describe ${provider} --workload-identity-pool="$POOL" >/dev/null 2>&1 ||
  pools providers create-oidc ${provider} --workload-identity-pool="$POOL" \\
    --issuer-uri=${shellQuoted(trust.issuer)} \\
    --allowed-audiences=${shellQuoted(trust.audience)} \\
    --attribute-mapping=google.subject=assertion.sub,attribute.client_id=assertion.client_id

gcloud projects add-iam-policy-binding "$PROJECT" --member="$MEMBER" --role="\${ROLE:-roles/browser}" --condition=None`;
  },
};
