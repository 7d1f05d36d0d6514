import * as v from "valibot";
import { CLOUD_OPTION_NAMES, type CloudOption } from "../consumers/handover.ts";
import { nearestName } from "../util/nearest.ts";
import { excerpt } from "../util/redaction.ts";
import { flag, line, listOf, matching, type Schema, tidied, wholeNumber } from "../util/schema.ts";
import { Denial } from "./denial.ts";
import { type Dialect, TOKENFERRY } from "./dialects.ts";
import { CONFIG_MAP_KEY, DNS_LABEL, IMAGE_REFERENCE } from "./names.ts";
import type { Annotations } from "./pod.ts";
import { type Resource, readQuantity } from "./quantity.ts";

export function tokenExpiration({ leastExpiration }: Dialect): Schema<number> {
  return wholeNumber(leastExpiration, 86_400);
}

/** The least is there to catch a missing unit, and the most a unit too many. */
function amountOf(resource: Resource, least: string, most: string): Schema<number> {
  const [min = 0, max = 0] = [least, most].map((bound) => readQuantity(resource, bound));
  const message = `must be a quantity from ${least} to ${most}.`;
  return tidied(
    (input) => readQuantity(resource, String(input)),
    v.pipe(v.number(message), v.minValue(min, message), v.maxValue(max, message)),
  );
}

const cpu = amountOf("cpu", "1m", "16");
const memory = amountOf("memory", "1Mi", "64Gi");

/** What the API server allows for all of an object's annotations together. */
const MAX_ANNOTATION_LENGTH = 256 * 1024;

/** Not the token URL: whoever can edit a service account could have its pods' tokens sent anywhere. */
const CLOUD_ANNOTATIONS = CLOUD_OPTION_NAMES.filter((name) => name !== "google-token-url");

const SCHEMAS = {
  // `handoverFor` judges these.
  ...(Object.fromEntries(CLOUD_ANNOTATIONS.map((name) => [name, line(1024)])) as Record<
    CloudOption,
    Schema<string>
  >),
  resource: line(1024),
  "client-id": matching(/^[\w.-]+$/, "must be the client_id of a method or an app connection.", 128),
  "tenant-id": matching(/^[A-Za-z0-9][\w.-]*$/, "must be a GUID or a domain name.", 253),
  audience: line(1024),
  "service-account-token-expiration": tokenExpiration(TOKENFERRY),
  "ca-config-map": matching(CONFIG_MAP_KEY, "must be the name of a ConfigMap, or NAME/KEY.", 512),
  "skip-containers": listOf(
    matching(DNS_LABEL, "must be container names, separated by semicolons."),
    500,
    /;\s*/,
  ),
  "inject-proxy-sidecar": tidied((input) => String(input).toLowerCase(), flag),
  // The sidecar has no right to a privileged port.
  "proxy-sidecar-port": wholeNumber(1024, 65_535),
  "proxy-sidecar-image": matching(IMAGE_REFERENCE, "must be an image, such as example/tokenferry:1.", 512),
  "proxy-sidecar-cpu-request": cpu,
  "proxy-sidecar-cpu-limit": cpu,
  "proxy-sidecar-memory-request": memory,
  "proxy-sidecar-memory-limit": memory,
};

type AnnotationName = keyof typeof SCHEMAS;
export type PodOptions = { [Name in AnnotationName]?: v.InferOutput<(typeof SCHEMAS)[Name]> };

function namesIn(dialect: Dialect): AnnotationName[] {
  const names = Object.keys(SCHEMAS) as AnnotationName[];
  // Azure's dialect points Azure's SDKs at Tokenferry, and the cloud annotations point SDKs at a cloud.
  const foreign: AnnotationName[] = dialect.name === "azure" ? CLOUD_ANNOTATIONS : ["tenant-id"];
  return names.filter((name) => !foreign.includes(name));
}

/** The pod's annotations come before its service account's. An empty one counts as unset: templates leave them. */
export function readOptions(dialect: Dialect, ofPod: Annotations, ofAccount: Annotations): PodOptions {
  function read(name: AnnotationName): unknown {
    const key = dialect.prefix + name;
    const own = ofPod[key]?.trim();
    // Or the right to edit a service account would be the right to run any code in its pods.
    const value = own || (name === "proxy-sidecar-image" ? undefined : ofAccount[key]?.trim());
    if (!value) return undefined;
    const refusal = (problem: string): Denial =>
      new Denial("bad_annotation", `The ${own ? "pod" : "service account"}'s annotation ${key} ${problem}`);
    if (value.length > MAX_ANNOTATION_LENGTH) throw refusal("must be at most 256 KiB long.");
    const schema = name === "service-account-token-expiration" ? tokenExpiration(dialect) : SCHEMAS[name];
    const result = v.safeParse(schema, value, { abortEarly: true });
    if (result.success) return result.output;
    throw refusal(result.issues[0].message);
  }
  return Object.fromEntries(namesIn(dialect).map((name) => [name, read(name)]));
}

/** Warnings, not denials: a newer or another webhook may know them. */
export function unknownAnnotations(dialect: Dialect, ...sources: Annotations[]): string[] {
  const known: string[] = namesIn(dialect);
  const names = sources
    .flatMap((annotations) => Object.keys(annotations))
    .filter((key) => key.startsWith(dialect.prefix))
    .map((key) => key.slice(dialect.prefix.length));
  return [...new Set(names)]
    .filter((name) => !known.includes(name))
    .slice(0, 5)
    .map((name) => {
      const nearest = name === "use" ? undefined : nearestName(name, known);
      const advice = name === "use" ? " It belongs among the pod's labels." : "";
      return `The annotation ${dialect.prefix}${excerpt(name, 63)} is ignored.${nearest ? ` Did you mean ${nearest}?` : advice}`;
    });
}
