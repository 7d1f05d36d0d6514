// What shared/consumers/handover.ts says for the command and for pods. A test compares the two.
import { input, StepError, variable } from "./runner.mjs";

/**
 * @typedef {object} Handover
 * @property {(tokenFile: string, token: string, serviceUrl: string) => Record<string, string>} variables
 * @property {string[]} rivals Variables for credentials that an SDK would prefer to ours.
 * @property {(tokenFile: string) => string} [config] The text of `<tokenFile>.json`.
 */

/**
 * @param {string} name
 * @param {RegExp} pattern
 * @param {string} what
 */
function required(name, pattern, what) {
  const value = input(name) ?? "";
  if (pattern.test(value)) return value;
  throw new StepError(`Set the input ${name} to ${what}.`);
}

/** @returns {Handover} */
function aws() {
  const AWS_ROLE_ARN = required("aws-role-arn", /^arn:aws[a-z-]*:iam::\d{12}:role\/[!-~]+$/, "a role's ARN");
  const session =
    input("aws-session-name") &&
    required("aws-session-name", /^[\w+=,.@-]{2,64}$/, "2 to 64 letters, digits and _+=,.@-");
  /** @param {string} token */
  const jtiOf = (token) => JSON.parse(Buffer.from(token.split(".")[1] ?? "", "base64url").toString()).jti;
  return {
    variables: (tokenFile, token) => ({
      AWS_ROLE_ARN,
      AWS_ROLE_SESSION_NAME: session ?? `tokenferry-${jtiOf(token)}`,
      AWS_WEB_IDENTITY_TOKEN_FILE: tokenFile,
      AWS_SHARED_CREDENTIALS_FILE: `${tokenFile}.no-keys`,
    }),
    rivals: [
      "AWS_ACCESS_KEY_ID",
      "AWS_SECRET_ACCESS_KEY",
      "AWS_SESSION_TOKEN",
      "AWS_PROFILE",
      "AWS_DEFAULT_PROFILE",
    ],
  };
}

/** @returns {Handover} */
function azure() {
  const AZURE_CLIENT_ID = required(
    "azure-client-id",
    /^\w[\w.-]*$/,
    "the client id of an app or a managed identity",
  );
  const AZURE_TENANT_ID = required("azure-tenant-id", /^\w[\w.-]*$/, "a GUID or a domain name");
  const host = variable("AZURE_AUTHORITY_HOST");
  /** @param {string} url */
  const bare = (url) => url.replace(/\/$/, "");
  return {
    variables: (tokenFile, _token, serviceUrl) => ({
      AZURE_CLIENT_ID,
      AZURE_TENANT_ID,
      AZURE_FEDERATED_TOKEN_FILE: tokenFile,
      AZURE_AUTHORITY_HOST:
        host && bare(host) !== bare(serviceUrl) ? host : "https://login.microsoftonline.com/",
    }),
    rivals: ["AZURE_CLIENT_SECRET", "AZURE_CLIENT_CERTIFICATE_PATH", "AZURE_USERNAME", "AZURE_PASSWORD"],
  };
}

/** @returns {Handover} */
function google() {
  const provider = required(
    "google-provider",
    /^((https:)?\/\/iam\.googleapis\.com\/)?projects\/\d+\/locations\/global\/workloadIdentityPools\/[a-z0-9-]+\/providers\/[a-z0-9-]+$/,
    "projects/<number>/locations/global/workloadIdentityPools/<pool>/providers/<provider>",
  );
  const account =
    input("google-service-account") &&
    required("google-service-account", /^\w[\w.-]*@[\w.-]+$/, "a service account's address");
  return {
    variables: (tokenFile) => ({
      GOOGLE_APPLICATION_CREDENTIALS: `${tokenFile}.json`,
      CLOUDSDK_AUTH_CREDENTIAL_FILE_OVERRIDE: `${tokenFile}.json`,
    }),
    rivals: ["CLOUDSDK_AUTH_ACCESS_TOKEN", "GOOGLE_OAUTH_ACCESS_TOKEN", "GOOGLE_CREDENTIALS"],
    config: (file) =>
      JSON.stringify({
        type: "external_account",
        audience: `//iam.googleapis.com/${provider.slice(provider.indexOf("projects/"))}`,
        subject_token_type: "urn:ietf:params:oauth:token-type:jwt",
        token_url: "https://sts.googleapis.com/v1/token",
        service_account_impersonation_url:
          account &&
          `https://iamcredentials.googleapis.com/v1/projects/-/serviceAccounts/${account}:generateAccessToken`,
        credential_source: { file },
      }),
  };
}

const CLOUDS = [
  { read: aws, inputs: ["aws-role-arn", "aws-session-name"] },
  { read: azure, inputs: ["azure-client-id", "azure-tenant-id"] },
  { read: google, inputs: ["google-provider", "google-service-account"] },
];

/** Undefined when the inputs name no cloud. */
export function readHandover() {
  const [cloud, another] = CLOUDS.filter(({ inputs }) => inputs.some(input));
  if (another) throw new StepError("A token is for one cloud. Use the action once for each.");
  return cloud?.read();
}
