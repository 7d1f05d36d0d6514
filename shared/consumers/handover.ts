import { withoutTrailingSlash } from "../util/text.ts";
import { SESSION_NAME } from "./aws-claims.ts";
import { GOOGLE_PROVIDER } from "./google.ts";

// How a token in a file reaches a cloud's own SDK. action/clouds.mjs says the same for the Action.

/** By the names of their flags and annotations. The first word of each is its cloud. */
export const CLOUD_OPTIONS = {
  "aws-role-arn": {
    pattern: /^arn:aws[a-z-]*:iam::\d{12}:role\/[!-~]{1,600}$/,
    problem: "must be a role's ARN, such as arn:aws:iam::111122223333:role/deploy",
  },
  "aws-session-name": { pattern: SESSION_NAME, problem: "must be 2 to 64 letters, digits and _+=,.@-" },
  "azure-client-id": {
    pattern: /^\w[\w.-]*$/,
    problem: "must be the client id of an app or a managed identity.",
  },
  "azure-tenant-id": { pattern: /^\w[\w.-]*$/, problem: "must be a GUID or a domain name." },
  "google-provider": {
    pattern: GOOGLE_PROVIDER,
    problem: "must be projects/<number>/locations/global/workloadIdentityPools/<pool>/providers/<provider>",
  },
  "google-service-account": {
    pattern: /^\w[\w.-]*@[\w.-]+$/,
    problem: "must be a service account's address.",
  },
  "google-token-url": {
    pattern: /^(https:\/\/[\w.-]+|http:\/\/(127\.0\.0\.1|localhost))(:\d+)?\/[!-~]*$/,
    problem: "must be an https URL, such as https://sts.googleapis.com/v1/token",
  },
} satisfies Record<string, { pattern: RegExp; problem: string }>;

export type CloudOption = keyof typeof CLOUD_OPTIONS;
export type CloudOptions = { [Name in CloudOption]?: string | undefined };
export const CLOUD_OPTION_NAMES = Object.keys(CLOUD_OPTIONS) as CloudOption[];

interface Surroundings {
  tokenFile: string;
  /** For AWS, unless an option gives one. */
  sessionName?: string;
  /** Tokenferry's own URL, and the variables that are set already. */
  url: string;
  env: Readonly<Record<string, string | undefined>>;
}

export interface Handover {
  variables(surroundings: Surroundings): Record<string, string>;
  /** Variables for credentials that an SDK would prefer to ours. */
  rivals: string[];
  /** The text of a file that must lie at `configFileOf(tokenFile)`. */
  config?(tokenFile: string): string;
}

export function configFileOf(tokenFile: string): string {
  return `${tokenFile}.json`;
}

interface Cloud {
  required: CloudOption[];
  handover(options: Record<CloudOption, string>): Handover;
}

const CLOUDS: Record<string, Cloud> = {
  aws: {
    required: ["aws-role-arn"],
    handover: ({ "aws-role-arn": role, "aws-session-name": session }) => ({
      variables: ({ tokenFile, sessionName = "tokenferry" }) => ({
        AWS_ROLE_ARN: role,
        AWS_ROLE_SESSION_NAME: session ?? sessionName,
        AWS_WEB_IDENTITY_TOKEN_FILE: tokenFile,
        // A file that is not there: the SDK for JavaScript would prefer the keys in ~/.aws/credentials.
        AWS_SHARED_CREDENTIALS_FILE: `${tokenFile}.no-keys`,
      }),
      rivals: [
        "AWS_ACCESS_KEY_ID",
        "AWS_SECRET_ACCESS_KEY",
        "AWS_SESSION_TOKEN",
        "AWS_PROFILE",
        "AWS_DEFAULT_PROFILE",
      ],
    }),
  },
  azure: {
    required: ["azure-client-id", "azure-tenant-id"],
    handover: (options) => ({
      variables: ({ tokenFile, url, env: { AZURE_AUTHORITY_HOST: host } }) => ({
        AZURE_CLIENT_ID: options["azure-client-id"],
        AZURE_TENANT_ID: options["azure-tenant-id"],
        AZURE_FEDERATED_TOKEN_FILE: tokenFile,
        // Python's DefaultAzureCredential needs it. One that leads to Tokenferry would bring our token back to us.
        AZURE_AUTHORITY_HOST:
          host && withoutTrailingSlash(host) !== url ? host : "https://login.microsoftonline.com/",
      }),
      rivals: ["AZURE_CLIENT_SECRET", "AZURE_CLIENT_CERTIFICATE_PATH", "AZURE_USERNAME", "AZURE_PASSWORD"],
    }),
  },
  google: {
    required: ["google-provider"],
    handover: (options) => ({
      variables: ({ tokenFile }) => ({
        GOOGLE_APPLICATION_CREDENTIALS: configFileOf(tokenFile),
        CLOUDSDK_AUTH_CREDENTIAL_FILE_OVERRIDE: configFileOf(tokenFile),
      }),
      rivals: ["CLOUDSDK_AUTH_ACCESS_TOKEN", "GOOGLE_OAUTH_ACCESS_TOKEN", "GOOGLE_CREDENTIALS"],
      config: (tokenFile) => externalAccount(options, tokenFile),
    }),
  },
};

function externalAccount(options: CloudOptions, file: string): string {
  const account = options["google-service-account"];
  return JSON.stringify({
    type: "external_account",
    audience: `//iam.googleapis.com/${GOOGLE_PROVIDER.exec(options["google-provider"] ?? "")?.[1]}`,
    subject_token_type: "urn:ietf:params:oauth:token-type:jwt",
    token_url: options["google-token-url"] ?? "https://sts.googleapis.com/v1/token",
    service_account_impersonation_url:
      account &&
      `https://iamcredentials.googleapis.com/v1/projects/-/serviceAccounts/${account}:generateAccessToken`,
    credential_source: { file },
  });
}

/** Undefined when the options name no cloud. `refusal` makes the error for an option, from what is wrong with it. */
export function handoverFor(
  options: CloudOptions,
  refusal: (option: CloudOption, problem: string) => Error,
): Handover | undefined {
  const given = CLOUD_OPTION_NAMES.filter((name) => options[name] !== undefined);
  const [first] = given;
  if (!first) return undefined;
  const [cloud = ""] = first.split("-");
  for (const name of given) {
    const { pattern, problem } = CLOUD_OPTIONS[name];
    if (!pattern.test(options[name] ?? "")) throw refusal(name, problem);
    if (!name.startsWith(cloud))
      throw refusal(name, `cannot be combined with ${first}: a token is for one cloud.`);
  }
  const { required, handover } = CLOUDS[cloud] as Cloud;
  const missing = required.find((name) => !given.includes(name));
  if (missing) throw refusal(missing, `is needed with ${first}.`);
  return handover(options as Record<CloudOption, string>);
}
