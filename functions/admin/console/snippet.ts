import { STANDARD_BODY } from "../../../shared/identity/aws_iam/signed-request.ts";
import { IDENTITY_TYPES } from "../../../shared/identity/registry.ts";
import { LOGIN_PATH } from "../../identity/login.ts";
import { GITHUB_ISSUER } from "./forms/presets.ts";
import type { MethodView } from "./view/health.ts";

export interface Snippet {
  /** What the platform must be told first, in YAML. */
  setup?: { where: string; yaml: string };
  /** For any POSIX shell, with curl and jq. It leaves the issued token in CV_JWT. */
  script: string;
}

type SnippetSource = Pick<MethodView, "type" | "client_id" | "audience" | "config">;

/** Between single quotes a shell acts on nothing but the next one. */
function quoted(text: string): string {
  return `'${text.replaceAll("'", "'\\''")}'`;
}

export function loginSnippet(issuer: string, method: SnippetSource): Snippet {
  const { setup, script } = credentialSteps(method);
  const [fields, values] =
    method.type === "aws_iam"
      ? ['"aws_signed_url": "%s", "aws_signed_headers": %s', '"$STS_URL" "$HEADERS"']
      : [`"${IDENTITY_TYPES[method.type].verifier.credentialField}": "%s"`, '"$TOKEN"'];
  // Through a pipe, so that the credential is in no process's arguments. A refusal prints its link.
  const login = `CV_JWT=$(printf ${quoted(`{"client_id": "${method.client_id}", ${fields}}`)} ${values} |
  curl -sS ${quoted(issuer + LOGIN_PATH)} -d @- |
  jq -er '.cv_jwt // error(.message)')`;
  const mask = isGitHub(method) && 'echo "::add-mask::$CV_JWT"';
  return { setup, script: [script, login, mask].filter(Boolean).join("\n") };
}

function isGitHub({ config }: SnippetSource): boolean {
  const issuer = String(config.expected_issuer);
  return `${issuer}/`.startsWith(`${GITHUB_ISSUER}/`) || issuer.endsWith("/_services/token");
}

/** Gets the platform's credential. */
function credentialSteps(method: SnippetSource): Snippet {
  const audience = `AUDIENCE=${quoted(method.audience)}`;
  // JSON is valid YAML, whatever the text holds.
  const yamlAudience = JSON.stringify(method.audience);
  switch (method.type) {
    case "k8s_sa":
      return {
        setup: {
          where: "In the pod's spec, mounted at /var/run/secrets/tokenferry:",
          yaml: `volumes:
  - name: tokenferry
    projected:
      sources:
        - serviceAccountToken:
            audience: ${yamlAudience}
            expirationSeconds: 600
            path: token`,
        },
        script: "TOKEN=$(cat /var/run/secrets/tokenferry/token)",
      };
    case "aws_iam":
      return { script: `${audience}\n${signForSts(method)}` };
    case "gcp_iam":
      return {
        script: `${audience}
TOKEN=$(curl -fsSG -H 'Metadata-Flavor: Google' \\
  http://metadata.google.internal/computeMetadata/v1/instance/service-accounts/default/identity \\
  --data-urlencode "audience=$AUDIENCE" -d format=full)`,
      };
    case "azure_msi":
      return {
        script: `${audience}
# On a VM. For a user-assigned identity, add: -d client_id=<its client id>
TOKEN=$(curl -fsSG -H 'Metadata: true' http://169.254.169.254/metadata/identity/oauth2/token \\
  -d api-version=2018-02-01 --data-urlencode "resource=$AUDIENCE" | jq -r .access_token)`,
      };
    case "spiffe":
      return {
        script: `${audience}
TOKEN=$(spire-agent api fetch jwt -audience "$AUDIENCE" -output json | jq -r '.[0].svids[0].svid')`,
      };
    case "oidc_generic":
      if (isGitHub(method)) {
        return {
          setup: { where: "In the workflow's job:", yaml: "permissions:\n  id-token: write" },
          script: `${audience}
TOKEN=$(curl -fsSG -H "Authorization: Bearer $ACTIONS_ID_TOKEN_REQUEST_TOKEN" \\
  "$ACTIONS_ID_TOKEN_REQUEST_URL" --data-urlencode "audience=$AUDIENCE" | jq -r .value)`,
        };
      }
      if (/^https:\/\/gitlab\./.test(String(method.config.expected_issuer))) {
        return {
          setup: {
            where: "In the job, in .gitlab-ci.yml:",
            yaml: `id_tokens:\n  TOKEN:\n    aud: ${yamlAudience}`,
          },
          script: "",
        };
      }
      return { script: `${audience}\n# Set TOKEN to a token from your issuer, made out to that audience.` };
  }
}

function signForSts({ config: { sts_endpoint } }: SnippetSource): string {
  const origin =
    typeof sts_endpoint === "string"
      ? quoted(new URL(sts_endpoint).origin)
      : '"https://sts.$AWS_REGION.amazonaws.com"';
  return `# Needs AWS_REGION. Outside Lambda, first: eval "$(aws configure export-credentials --format env)"
STS_URL=${origin}${quoted(`/?${STANDARD_BODY}`)}
HEADERS=$(echo "user = $AWS_ACCESS_KEY_ID:$AWS_SECRET_ACCESS_KEY" |
  curl -sv -o /dev/null -K - --aws-sigv4 "aws:amz:$AWS_REGION:sts" "$STS_URL" \\
    -H "x-cv-audience: $AUDIENCE" \\
    \${AWS_SESSION_TOKEN:+"-Hx-amz-security-token:$AWS_SESSION_TOKEN"} 2>&1 |
  jq -Rn '[inputs | capture("^> (?<key>authorization|x-[^:]+): *(?<value>[^\\r]+)"; "i")] | from_entries')`;
}
