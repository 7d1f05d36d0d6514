import { excerpt } from "../util/text.ts";
import { type PodOptions, readOptions, unknownAnnotations } from "./annotations.ts";
import { Denial } from "./denial.ts";
import type { Dialect } from "./dialects.ts";
import {
  type Annotations,
  allContainers,
  type Container,
  isWindows,
  MAX_CONTAINERS,
  type Pod,
} from "./pod.ts";
import { SIDECAR_NAME, sidecarFor } from "./sidecar.ts";
import { tokenFileIn, tokenVolumeFor, volumeAtTokenPath } from "./token-volume.ts";

export interface PodDefaults {
  /** Where pods find the service. */
  url: string;
  /** Default: `url`, which is what a method expects unless it says otherwise. */
  audience?: string | undefined;
  sidecarImage?: string | undefined;
}

/** RFC 6902. Nothing is ever replaced or removed. */
interface Addition {
  op: "add";
  path: string;
  value: unknown;
}

export interface Mutation {
  patch: Addition[];
  warnings: string[];
}

interface Variable {
  name: string;
  value: string;
}

/** What a labelled pod lacks. Throws a Denial if it cannot have it. */
export function mutatePod(
  pod: Pod,
  ofAccount: Annotations,
  dialect: Dialect,
  defaults: PodDefaults,
): Mutation {
  const ofPod = pod.metadata?.annotations ?? {};
  const options = readOptions(dialect, ofPod, ofAccount);
  const containers = allContainers(pod);
  if (containers.length - Number(containers.some(({ name }) => name === SIDECAR_NAME)) > MAX_CONTAINERS)
    throw new Denial("too_many_containers", `A labelled pod may have at most ${MAX_CONTAINERS} containers.`);

  const audience = options.audience ?? defaults.audience ?? defaults.url;
  const token = tokenVolumeFor(pod, dialect, audience, options["service-account-token-expiration"] ?? 3600);
  const mount = { name: token.name, mountPath: dialect.mountPath, readOnly: true };
  const sidecar = sidecarFor(pod, dialect, options, defaults.sidecarImage);
  const common = variablesFor(dialect, options, defaults.url, audience, tokenFileIn(pod, dialect));
  const forApps = [...common, ...toVariables({ AZURE_POD_IDENTITY_AUTHORITY_HOST: sidecar?.url })];

  const patch: Addition[] = [];
  const warnings = unknownAnnotations(dialect, ofPod, ofAccount);
  let isMounted = sidecar?.container !== undefined;
  let lacksClientId = false;
  for (const [path, container] of containersToChange(pod, options)) {
    const isSet = variablesOf(pod, container);
    const wanted = container.name === SIDECAR_NAME ? common : forApps;
    const missing = wanted.filter(({ name }) => !isSet(name));
    patch.push(...append(`${path}/env`, container.env, missing));
    lacksClientId ||= !isSet("TOKENFERRY_CLIENT_ID") && !isSet("AZURE_CLIENT_ID");

    const existing = volumeAtTokenPath(pod, container, dialect);
    if (existing === undefined) {
      patch.push(...append(`${path}/volumeMounts`, container.volumeMounts, [mount]));
      isMounted = true;
    } else if (existing !== token.name) {
      const name = excerpt(container.name ?? "", 63);
      warnings.push(
        `Container ${name} keeps its own mount at ${dialect.mountPath}, and must find the token there.`,
      );
    }
  }

  if (sidecar?.container) {
    // After the other changes, whose paths count the init containers as they were.
    const agent = { ...sidecar.container, env: common, volumeMounts: [mount] };
    patch.push(
      pod.spec.initContainers ? add("/spec/initContainers/0", agent) : add("/spec/initContainers", [agent]),
    );
  }
  if (isMounted && token.volume) patch.push(...append("/spec/volumes", pod.spec.volumes, [token.volume]));
  if (lacksClientId && !options["client-id"])
    warnings.push(`No client id is set. Add the annotation ${dialect.prefix}client-id to the pod.`);
  return { patch, warnings };
}

function containersToChange({ spec }: Pod, options: PodOptions): [path: string, container: Container][] {
  const skipped = new Set(options["skip-containers"]);
  return (["initContainers", "containers"] as const)
    .flatMap((list) =>
      (spec[list] ?? []).map((container, index): [string, Container] => [
        `/spec/${list}/${index}`,
        container,
      ]),
    )
    .filter(([, { name }]) => !skipped.has(name ?? ""));
}

function variablesFor(
  dialect: Dialect,
  options: PodOptions,
  url: string,
  audience: string,
  tokenFile: string,
): Variable[] {
  return toVariables({
    TOKENFERRY_URL: url,
    TOKENFERRY_CLIENT_ID: options["client-id"],
    TOKENFERRY_AUDIENCE: audience,
    TOKENFERRY_TOKEN_FILE: tokenFile,
    ...(dialect.name === "azure" && {
      AZURE_CLIENT_ID: options["client-id"],
      // The SDKs need a tenant, and the service accepts any.
      AZURE_TENANT_ID: options["tenant-id"] ?? "tokenferry",
      AZURE_FEDERATED_TOKEN_FILE: tokenFile,
      AZURE_AUTHORITY_HOST: `${url}/`,
    }),
  });
}

function toVariables(values: Record<string, string | undefined>): Variable[] {
  return Object.entries(values).flatMap(([name, value]) =>
    value === undefined ? [] : [{ name, value: withoutExpansion(value) }],
  );
}

/** The kubelet would replace `$(NAME)` with that variable, which may be a secret. */
export function withoutExpansion(value: string): string {
  return value.split("$").join("$$");
}

/** Windows does not tell the names of variables apart by case. */
function variablesOf(pod: Pod, { env }: Container): (name: string) => boolean {
  const names = new Set(env?.map(({ name }) => (isWindows(pod) ? name?.toUpperCase() : name)));
  return (name) => names.has(name);
}

function add(path: string, value: unknown): Addition {
  return { op: "add", path, value };
}

function append(path: string, list: unknown[] | null | undefined, items: unknown[]): Addition[] {
  if (items.length === 0) return [];
  return list ? items.map((item) => add(`${path}/-`, item)) : [add(path, items)];
}
