import type { JsonObject } from "../util/json.ts";
import type { Dialect } from "./dialects.ts";
import { type Container, isWindows, type Pod, type Volume } from "./pod.ts";

/** PATH_MAX. No longer path can be mounted. */
const MAX_PATH_LENGTH = 4096;

export interface TokenVolume {
  name: string;
  /** Undefined when the pod has it already. */
  volume: JsonObject | undefined;
}

export type TokenPlace = Pick<Dialect, "volumeName" | "mountPath" | "fileName">;

/** A volume that merely has our name is not mounted anywhere: it may hold what only one container should see. */
export function freeVolume(
  pod: Pod,
  { volumeName }: TokenPlace,
  content: JsonObject,
  isOurs: (volume: Volume) => boolean,
): TokenVolume {
  const volumes = new Map(pod.spec.volumes?.map((volume) => [volume.name, volume]));
  for (let attempt = 1; ; attempt++) {
    const name = attempt === 1 ? volumeName : `${volumeName}-${attempt}`;
    const existing = volumes.get(name);
    if (!existing) return { name, volume: { name, ...content } };
    if (isOurs(existing)) return { name, volume: undefined };
  }
}

export function tokenVolumeFor(
  pod: Pod,
  place: TokenPlace,
  audience: string,
  expirationSeconds: number,
): TokenVolume {
  const path = place.fileName;
  const sources = [{ serviceAccountToken: { audience, expirationSeconds, path } }];
  return freeVolume(pod, place, { projected: { sources } }, ({ projected }) => {
    const [source, ...others] = projected?.sources ?? [];
    const token = source?.serviceAccountToken;
    return others.length === 0 && token?.audience === audience && token.path === path;
  });
}

/** On Windows the kubelet mounts a path with no drive on C:, which need not be the process's current drive. */
export function tokenFileIn(pod: Pod, { mountPath, fileName }: TokenPlace): string {
  const path = `${mountPath}/${fileName}`;
  return isWindows(pod) ? `C:${path.replaceAll("/", "\\")}` : path;
}

/** The name of the volume that a container already has where the token would go. */
export function volumeAtTokenPath(
  pod: Pod,
  { volumeMounts }: Container,
  { mountPath, fileName }: TokenPlace,
): string | undefined {
  const tokenPaths = [mountPath, `${mountPath}/${fileName}`];
  const taken = volumeMounts?.find(
    ({ mountPath: path }) =>
      path && path.length <= MAX_PATH_LENGTH && tokenPaths.includes(plainPath(path, isWindows(pod))),
  );
  return taken && (taken.name ?? "");
}

function plainPath(path: string, onWindows: boolean): string {
  const slashed = onWindows ? path.toLowerCase().replaceAll("\\", "/").replace(/^c:/, "") : path;
  const segments = slashed.split("/").filter((segment) => segment !== "" && segment !== ".");
  return `/${segments.join("/")}`;
}
