import { scopeList } from "../../shared/admin/collections/common-fields.ts";
import { pastedKeySet, pemText } from "../../shared/identity/common/config-fields.ts";
import { withoutUndefined } from "../../shared/util/json.ts";
import { line, listOf, matching, oneOf, type Schema } from "../../shared/util/schema.ts";
import { showInvisible } from "../../shared/util/text.ts";
import { tokenExpiration } from "../../shared/webhook/annotations.ts";
import { AZURE, TOKENFERRY } from "../../shared/webhook/dialects.ts";
import { adminClient } from "../admin/api-client.ts";
import { type Command, EXIT, readArguments, usageError } from "../command.ts";
import { readInput } from "../input.ts";
import { accountName, audienceText, namespaceName, optionalFlag, requiredFlag } from "./flags.ts";
import { toYaml } from "./objects.ts";
import { createAccount, type Wanted } from "./serviceaccount/create.ts";
import { deleteAccount } from "./serviceaccount/delete.ts";
import { AwaitsApproval, PHASES, type Run } from "./serviceaccount/run.ts";

const HELP = `Lets a Kubernetes service account log in, or stops it. Both are safe to run again.
The phases are ${PHASES.join(", ")}. The last prints YAML for kubectl, and the rest goes to stderr.

Usage: tokenferry serviceaccount create|delete --name NAME [options]

  --name NAME                 The service account
  -n, --namespace NAME        Its namespace (default: default)
  --issuer URL                The cluster's issuer, exactly. A new method needs it
  --connection NAME           The app connection (default NAMESPACE/NAME). delete keeps one that has other methods
  --method NAME               The method (default NAMESPACE/NAME)
  --skip-phases LIST          Phases to leave out, with commas between
  --dry-run                   Say what would happen. Nothing changes, and nothing goes to stdout
  --url URL                   The service (default TOKENFERRY_URL)

For create:

  --scopes LIST               Of the method, and of a new connection, with commas between
  --connection-audience TEXT  The aud of issued tokens, for a new connection
  --audience TEXT             That the pod's token must name (default: the service's URL)
  --validation MODE           jwks, or token_review (the default with a reviewer's token)
  --jwks-file FILE            The cluster's keys, where its issuer does not publish them
  --api-server-url URL        For TokenReview
  --ca-file FILE              The API server's CA
  --reviewer-token-file FILE  The reviewer's token; - is stdin
  --token-expiration SECONDS  Of the pod's token, 600 to 86400 (with --azure, from 3600)
  --azure                     Annotate under azure.workload.identity/

The admin token comes from TOKENFERRY_ADMIN_TOKEN, or else from tokenferry login.

Example:
  tokenferry serviceaccount create --namespace ledger --name ledger-api --issuer "$CLUSTER_ISSUER" | kubectl apply -f -`;

const FLAGS = {
  name: { type: "string" },
  namespace: { type: "string", short: "n", default: "default" },
  issuer: { type: "string" },
  connection: { type: "string" },
  method: { type: "string" },
  "skip-phases": { type: "string", multiple: true },
  "dry-run": { type: "boolean" },
  url: { type: "string" },
  scopes: { type: "string", multiple: true },
  "connection-audience": { type: "string" },
  audience: { type: "string" },
  validation: { type: "string" },
  "jwks-file": { type: "string" },
  "api-server-url": { type: "string" },
  "ca-file": { type: "string" },
  "reviewer-token-file": { type: "string" },
  "token-expiration": { type: "string" },
  azure: { type: "boolean" },
} as const;

type Values = ReturnType<typeof readArguments<typeof FLAGS>>["values"];

export const run: Command = async (args) => {
  const { values, positionals } = readArguments(args, FLAGS, HELP, 1);
  const [verb] = positionals;
  if (verb !== "create" && verb !== "delete")
    throw usageError("The serviceaccount commands are create and delete. See --help.");

  const target = readRun(values);
  try {
    const account = await (verb === "create"
      ? createAccount(target, await readWanted(values))
      : deleteAccount(target));
    // A dry run that is piped to kubectl must not change the cluster either.
    if (account) (target.isDry ? process.stderr : process.stdout).write(toYaml([account]));
  } catch (error) {
    if (!(error instanceof AwaitsApproval)) throw error;
    console.error(showInvisible(error.message));
  }
  return EXIT.ok;
};

const issuerUrl = matching(/^\S+$/, "must be the iss of the cluster's tokens.", 2048);

function readRun(values: Values): Run {
  const name = requiredFlag("--name", accountName, values.name);
  const namespace = requiredFlag("--namespace", namespaceName, values.namespace);
  const phases = listOf(oneOf(PHASES), PHASES.length, /[\s,]+/);
  return {
    name,
    namespace,
    connectionName: requiredFlag("--connection", line(128), values.connection ?? `${namespace}/${name}`),
    methodName: requiredFlag("--method", line(128), values.method ?? `${namespace}/${name}`),
    issuer: optionalFlag("--issuer", issuerUrl, values.issuer),
    skipped: optionalFlag("--skip-phases", phases, values["skip-phases"]?.join()) ?? [],
    isDry: values["dry-run"] === true,
    api: adminClient(values.url),
  };
}

async function readWanted(values: Values): Promise<Wanted> {
  async function fromFile<Output>(
    flag: "jwks-file" | "ca-file" | "reviewer-token-file",
    schema: Schema<Output>,
  ): Promise<Output | undefined> {
    const file = values[flag];
    return file === undefined ? undefined : requiredFlag(`--${flag}`, schema, await readInput(file));
  }
  const token = matching(/^[!-~]+$/, "must hold the token alone, with no spaces.", 16_384);
  const config = {
    validation: optionalFlag("--validation", oneOf(["jwks", "token_review"]), values.validation),
    expected_audience: optionalFlag("--audience", audienceText, values.audience),
    api_server_url: values["api-server-url"],
    jwks: await fromFile("jwks-file", pastedKeySet("jwks", "")),
    ca_cert_pem: await fromFile("ca-file", pemText),
    reviewer_token: await fromFile("reviewer-token-file", token),
  };
  const dialect = values.azure ? AZURE : TOKENFERRY;
  return {
    scopes: optionalFlag("--scopes", scopeList, values.scopes?.join(" ")),
    connectionAudience: optionalFlag("--connection-audience", audienceText, values["connection-audience"]),
    config: withoutUndefined(config),
    dialect,
    tokenExpiration: optionalFlag("--token-expiration", tokenExpiration(dialect), values["token-expiration"]),
  };
}
