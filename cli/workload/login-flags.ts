import { type ClientOptions, type FailureKind, LoginError } from "../../client/index.ts";
import { readSourceName } from "../../client/sources/registry.ts";
import { variable } from "../../shared/util/environment.ts";
import { type Command, CommandError, EXIT, type readArguments, usageError } from "../command.ts";
import { inputName, readInput } from "../input.ts";

export const LOGIN_FLAGS = {
  url: { type: "string" },
  "client-id": { type: "string" },
  "method-id": { type: "string" },
  audience: { type: "string" },
  resource: { type: "string" },
  scope: { type: "string", multiple: true },
  tags: { type: "string", multiple: true },
  source: { type: "string" },
  "token-file": { type: "string" },
  cert: { type: "string" },
  key: { type: "string" },
  ca: { type: "string" },
  retries: { type: "string" },
} as const;

export const LOGIN_HELP = `  --url URL          The service (default TOKENFERRY_URL)
  --client-id ID     A method's or an app connection's (default TOKENFERRY_CLIENT_ID)
  --method-id N      A method's number, in place of --client-id (default TOKENFERRY_METHOD_ID)
  --audience A       The audience to ask the platform for (default TOKENFERRY_AUDIENCE,
                     or the one that a method with default settings expects). If it is given,
                     a token in a file or a variable that is for another is not sent
  --resource R       The audience of the connection that the token is for (default the method's own)
  --scope S          Ask for these scopes only, separated by commas or spaces
  --tags T           Ask for these tags only, separated by commas
  --source NAME      Where the credential is (default TOKENFERRY_SOURCE, or detected): file, env,
                     github, gitlab, circleci, terraform, buildkite, bitbucket, azure-pipelines,
                     vercel, spiffe, azure-app-service, azure-imds, azure-arc, google, aws or
                     aws-web-identity
  --token-file FILE  A file with the platform's JWT (default TOKENFERRY_TOKEN_FILE)
  --cert FILE        A client certificate to bind the token to, as PEM
  --key FILE         Its private key
  --ca FILE          The CA of the service's own certificate (default TOKENFERRY_CA_FILE)
  --retries N        How often to try again in an outage (default 3)`;

export const CACHED_LOGIN_FLAGS = { ...LOGIN_FLAGS, "no-cache": { type: "boolean" } } as const;

export const CACHE_HELP = `  --no-cache         Neither read nor write the cache (TOKENFERRY_CACHE_DIR, or ~/.cache/tokenferry)`;

export type LoginValues = ReturnType<typeof readArguments<typeof CACHED_LOGIN_FLAGS>>["values"];

export async function clientOptions(values: LoginValues): Promise<ClientOptions> {
  if (values.retries !== undefined && !/^\d{1,4}$/.test(values.retries))
    throw usageError("--retries must be a number from 0 to 9999.");
  const [cert, key, ca] = await Promise.all([
    readPemFile(values.cert),
    readPemFile(values.key),
    readServiceCa(values.ca),
  ]);
  return {
    url: values.url,
    clientId: values["client-id"],
    methodId: values["method-id"],
    audience: values.audience,
    resource: values.resource,
    scope: values.scope,
    tags: values.tags,
    source: values.source === undefined ? undefined : readSourceName(values.source),
    tokenFile: values["token-file"],
    tls: cert || key || ca ? { cert, key, ca } : undefined,
    retries: values.retries === undefined ? undefined : Number(values.retries),
  };
}

/** An empty one would count as not given: the public CAs would be trusted, or the token left unbound. */
export async function readPemFile(path: string | undefined): Promise<string | undefined> {
  if (path === undefined) return undefined;
  const pem = await readInput(path);
  if (!pem) throw usageError(`${inputName(path)} is empty. It must hold PEM.`);
  return pem;
}

/** The CA of the service's own certificate, from --ca or its variable. */
export function readServiceCa(flag: string | undefined): Promise<string | undefined> {
  return readPemFile(flag ?? variable(process.env, "TOKENFERRY_CA_FILE"));
}

const EXIT_BY_KIND: Record<FailureKind, number> = {
  configuration: EXIT.usage,
  credential: EXIT.usage,
  refused: EXIT.refused,
  unavailable: EXIT.unavailable,
};

/** Ends the command with the exit code for the kind of failure. */
export function reportingLoginErrors(command: Command): Command {
  return (args) =>
    command(args).catch((error: unknown) => {
      throw error instanceof LoginError ? new CommandError(error.message, EXIT_BY_KIND[error.kind]) : error;
    });
}
