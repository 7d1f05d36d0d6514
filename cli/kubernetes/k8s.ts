import { PemError, readPublicPem, writePem } from "../../shared/util/pem.ts";
import { AZURE, TOKENFERRY } from "../../shared/webhook/dialects.ts";
import { type Command, EXIT, readArguments, usageError } from "../command.ts";
import { inputName, readInput } from "../input.ts";
import {
  audienceText,
  imageName,
  namespaceName,
  optionalFlag,
  requiredFlag,
  serviceUrlFlag,
} from "./flags.ts";
import { namespaceObject, reviewerObjects } from "./manifests/accounts.ts";
import { caInjection, certManagerObjects } from "./manifests/cert-manager.ts";
import { TLS_SECRET, WEBHOOK_NAME, webhookObjects } from "./manifests/in-cluster.ts";
import { type Registration, registrationObject } from "./manifests/registration.ts";
import { type KubernetesObject, toYaml } from "./objects.ts";

const HELP = `Prints what a cluster needs for the admission webhook, and an account for TokenReview. It calls nothing.
By default the API server calls the service itself, which reads a pod's own annotations alone.

Usage: tokenferry k8s manifests [options]

  --url URL              The service (default TOKENFERRY_URL)
  -n, --namespace NAME   For Tokenferry's own objects (default tokenferry)
  --azure                Also take pods labelled azure.workload.identity/use
  --no-reviewer          Leave out the account for TokenReview
  --ca-file FILE         The CA of the webhook's certificate, if it is a private one

To run the webhook in the cluster, where it reads service accounts too:

  --in-cluster           Its certificate comes from cert-manager, or with --ca-file from your Secret ${TLS_SECRET}
  --image IMAGE          Built from Tokenferry's Dockerfile
  --sidecar-image IMAGE  For pods that ask for the sidecar (default: --image)
  --audience TEXT        Of the pods' tokens, unless they name one (default: the URL)

Example:
  tokenferry k8s manifests --url https://id.example.com | kubectl apply -f -`;

const FLAGS = {
  url: { type: "string" },
  namespace: { type: "string", short: "n", default: "tokenferry" },
  azure: { type: "boolean" },
  "no-reviewer": { type: "boolean" },
  "ca-file": { type: "string" },
  "in-cluster": { type: "boolean" },
  image: { type: "string" },
  "sidecar-image": { type: "string" },
  audience: { type: "string" },
} as const;

type Values = ReturnType<typeof readArguments<typeof FLAGS>>["values"];
type Shared = Pick<Registration, "dialects" | "caPem"> & { url: string; namespace: string };

export const run: Command = async (args) => {
  const { values, positionals } = readArguments(args, FLAGS, HELP, 1);
  if (positionals[0] !== "manifests") throw usageError("The only k8s command is manifests. See --help.");
  const shared: Shared = {
    url: serviceUrlFlag(values.url),
    namespace: requiredFlag("--namespace", namespaceName, values.namespace),
    dialects: values.azure ? [TOKENFERRY, AZURE] : [TOKENFERRY],
    caPem: values["ca-file"] === undefined ? undefined : await readCa(values["ca-file"]),
  };
  const objects = [
    ...(values["no-reviewer"] ? [] : reviewerObjects(shared.namespace)),
    ...(values["in-cluster"] ? inCluster(shared, values) : withService(shared, values)),
  ];
  const needsNamespace = objects.some(({ metadata }) => metadata.namespace);
  process.stdout.write(toYaml(needsNamespace ? [namespaceObject(shared.namespace), ...objects] : objects));
  return EXIT.ok;
};

function withService({ url, dialects, caPem }: Shared, values: Values): KubernetesObject[] {
  const stray = (["image", "sidecar-image", "audience"] as const).find((flag) => values[flag] !== undefined);
  if (stray) throw usageError(`--${stray} needs --in-cluster.`);
  if (!url.startsWith("https://"))
    throw usageError("Kubernetes calls a webhook over https only. Give an https URL, or pass --in-cluster.");
  return [registrationObject({ dialects, caPem, target: { url } })];
}

function inCluster({ url, namespace, dialects, caPem }: Shared, values: Values): KubernetesObject[] {
  if (values.image === undefined)
    throw usageError(
      "--in-cluster needs --image. None is published: build Tokenferry's Dockerfile, and push it.",
    );
  const image = requiredFlag("--image", imageName, values.image);
  const defaults = {
    url,
    audience: optionalFlag("--audience", audienceText, values.audience),
    sidecarImage: optionalFlag("--sidecar-image", imageName, values["sidecar-image"]) ?? image,
  };
  return [
    ...(caPem ? [] : certManagerObjects(namespace)),
    ...webhookObjects(namespace, image, defaults),
    registrationObject({
      dialects,
      caPem,
      target: { namespace, name: WEBHOOK_NAME },
      annotations: caPem ? undefined : caInjection(namespace),
    }),
  ];
}

async function readCa(file: string): Promise<string> {
  try {
    const blocks = readPublicPem(await readInput(file));
    if (blocks.some(({ label }) => label !== "CERTIFICATE"))
      throw new PemError("must hold only certificates.");
    return blocks.map(writePem).join("");
  } catch (error) {
    throw error instanceof PemError ? usageError(`${inputName(file)} ${error.message}`) : error;
  }
}
