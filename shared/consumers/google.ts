import { shellQuoted, utf8 } from "../util/text.ts";
import { type Consumer, tooLong } from "./consumer.ts";

/** A workload identity provider's resource name, in any of its three spellings. */
export const GOOGLE_PROVIDER =
  /^(?:(?:https:)?\/\/iam\.googleapis\.com\/)?(projects\/(\d+)\/locations\/global\/workloadIdentityPools\/([a-z0-9-]+)\/providers\/([a-z0-9-]+))$/;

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
  patterns: { byClientId: true },

  script({ issuer, audience, subject, clientId }) {
    const [, , project = "$PROJECT_NUMBER", pool = "tokenferry", provider = "tokenferry"] =
      GOOGLE_PROVIDER.exec(audience) ?? [];
    const [scheme, suffix] =
      subject.length === 1
        ? ["principal", `subject/${subject[0]}`]
        : ["principalSet", `attribute.client_id/${clientId}`];
    return `# Run it as an administrator of the project, on which it grants ROLE.
NUMBER=${project}
POOL=${pool}
ISSUER=${shellQuoted(issuer)}
MEMBER=${scheme}://iam.googleapis.com/projects/$NUMBER/locations/global/workloadIdentityPools/$POOL/${shellQuoted(suffix)}
PROJECT=$(gcloud projects describe "$NUMBER" --format='value(projectId)')

# A project registers the issuer once, for all its grants.
pools() { gcloud iam workload-identity-pools "$@" --project="$PROJECT" --location=global; }
pools describe "$POOL" >/dev/null 2>&1 || pools create "$POOL"
if KNOWN=$(pools providers describe ${provider} --workload-identity-pool="$POOL" --format='value(oidc.issuerUri)' 2>/dev/null); then
  [ "$KNOWN" = "$ISSUER" ] || { echo "The provider ${provider} trusts another issuer: $KNOWN" >&2; exit 1; }
else
  pools providers create-oidc ${provider} --workload-identity-pool="$POOL" --issuer-uri="$ISSUER" \\
    --allowed-audiences=${shellQuoted(audience)} \\
    --attribute-mapping=google.subject=assertion.sub,attribute.client_id=assertion.client_id
fi

gcloud projects add-iam-policy-binding "$PROJECT" --member="$MEMBER" --role="\${ROLE:-roles/browser}" --condition=None`;
  },
};
