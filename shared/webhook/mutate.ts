import { excerpt } from "../util/redaction.ts";
import { type PodOptions, readOptions, unknownAnnotations } from "./annotations.ts";
import { CA_PLACE, caVolumeFor } from "./ca-volume.ts";
import { CLOUD_PLACE, cloudTokenFor } from "./cloud-token.ts";
import { Denial } from "./denial.ts";
import type { Dialect } from "./dialects.ts";
import {
  type Annotations,
  allContainers,
  type Container,
  isWindows,
  MAX_CONTAINERS,
  type Pod,
  SIDECAR_NAME,
  withoutExpansion,
} from "./pod.ts";
import { inheritedProxy } from "./sidecar/proxy-variables.ts";
import { appsOf, sidecarFor, sidecarPosition } from "./sidecar.ts";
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
  const cloud = cloudTokenFor(pod, dialect, options);
  const ca = options["ca-config-map"] ? caVolumeFor(pod, options["ca-config-map"]) : undefined;
  const sidecar = sidecarFor(pod, dialect, options, { cloud, ca, defaultImage: defaults.sidecarImage });
  const common = [
    ...variablesFor(dialect, options, defaults.url, audience, tokenFileIn(pod, dialect)),
    ...toVariables({ TOKENFERRY_CA_FILE: ca?.file }),
  ];
  const ofCloud = cloud?.handover.variables({ tokenFile: cloud.file, url: defaults.url, env: {} });
  const forApps = [
    ...common,
    ...toVariables({ AZURE_POD_IDENTITY_AUTHORITY_HOST: sidecar?.url, ...ofCloud }),
  ];
  const volumes = [
    { ...token, place: dialect },
    ...(cloud ? [{ ...cloud, place: CLOUD_PLACE }] : []),
    ...(ca ? [{ ...ca, place: CA_PLACE }] : []),
  ];
  const mountOf = ({ name, place }: (typeof volumes)[number], isAgent: boolean): unknown => ({
    name,
    mountPath: place.mountPath,
    readOnly: !(isAgent && place === CLOUD_PLACE),
  });

  const patch: Addition[] = [];
  const warnings = unknownAnnotations(dialect, ofPod, ofAccount);
  const mounted = new Set(sidecar?.container ? volumes : []);
  let lacksClientId = false;
  for (const [path, container] of containersToChange(pod, options)) {
    const isSet = variablesOf(pod, container);
    const isAgent = container.name === SIDECAR_NAME;
    const name = excerpt(container.name ?? "", 63);
    const hasOwnToken =
      isSet("TOKENFERRY_TOKEN_FILE") ||
      (volumeAtTokenPath(pod, container, dialect) ?? token.name) !== token.name;
    const missing = (isAgent ? common : forApps).filter(
      // The client would refuse a token of the container's own for not having our token's audience.
      (variable) => !isSet(variable.name) && !(hasOwnToken && variable.name === "TOKENFERRY_AUDIENCE"),
    );
    patch.push(...append(`${path}/env`, container.env, missing));
    lacksClientId ||= !isSet("TOKENFERRY_CLIENT_ID") && !isSet("AZURE_CLIENT_ID");
    const rival = cloud && !isAgent && rivalIn(container, cloud.handover.rivals, toVariables(ofCloud ?? {}));
    if (rival)
      warnings.push(
        `Container ${name} keeps its own ${rival}, so the cloud's SDKs may not use the sidecar's token.`,
      );

    const mounts = volumes.flatMap((volume) => {
      const existing = volumeAtTokenPath(pod, container, volume.place);
      if (existing !== undefined && existing !== volume.name)
        warnings.push(
          `Container ${name} keeps its own mount at ${volume.place.mountPath}, and must find the ${volume.place === CA_PLACE ? "CA" : "token"} there.`,
        );
      if (existing !== undefined) return [];
      mounted.add(volume);
      return mountOf(volume, isAgent);
    });
    patch.push(...append(`${path}/volumeMounts`, container.volumeMounts, mounts));
  }

  if (sidecar?.container) {
    const position = sidecarPosition(pod, options);
    const proxy = inheritedProxy(
      appsOf(pod, options),
      common.map(({ name }) => name),
      position > 0,
    );
    if (proxy.warning) warnings.push(proxy.warning);
    const agent = {
      ...sidecar.container,
      env: [...common, ...proxy.variables],
      volumeMounts: volumes.map((volume) => mountOf(volume, true)),
    };
    // After the other changes, whose paths count the init containers as they were.
    patch.push(
      pod.spec.initContainers
        ? add(`/spec/initContainers/${position}`, agent)
        : add("/spec/initContainers", [agent]),
    );
  }
  const added = [...mounted].flatMap(({ volume }) => volume ?? []);
  patch.push(...append("/spec/volumes", pod.spec.volumes, added));
  if (options.resource && !sidecar)
    warnings.push(`The annotation ${dialect.prefix}resource is ignored: only the sidecar reads it.`);
  if (lacksClientId && !options["client-id"])
    warnings.push(`No client id is set. Add the annotation ${dialect.prefix}client-id to the pod.`);
  return { patch, warnings };
}

/** A variable of the container's that an SDK would prefer, or that has another value than ours. */
function rivalIn({ env }: Container, rivals: string[], ours: Variable[]): string | undefined {
  const differs = (own: NonNullable<typeof env>[number]): boolean =>
    ours.some(({ name, value }) => own.name === name && own.value !== value);
  return env?.find((own) => rivals.includes(own.name ?? "") || differs(own))?.name ?? undefined;
}

function containersToChange(pod: Pod, options: PodOptions): [path: string, container: Container][] {
  const apps = new Set(appsOf(pod, options));
  return (["initContainers", "containers"] as const)
    .flatMap((list) =>
      (pod.spec[list] ?? []).map((container, index): [string, Container] => [
        `/spec/${list}/${index}`,
        container,
      ]),
    )
    .filter(([, container]) => apps.has(container));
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
      // The SDKs need a tenant, and the service accepts any. Go's drops the URL's path, unless the tenant begins it.
      AZURE_TENANT_ID: options["tenant-id"] ?? (new URL(url).pathname.split("/")[1] || "tokenferry"),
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
