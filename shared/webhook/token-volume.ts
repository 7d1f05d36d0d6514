import type { JsonObject } from "../util/json.ts";
import type { Dialect } from "./dialects.ts";
import { type Container, isWindows, type Pod } from "./pod.ts";

/** PATH_MAX. No longer path can be mounted. */
const MAX_PATH_LENGTH = 4096;

export interface TokenVolume {
  name: string;
  /** Undefined when the pod has it already. */
  volume: JsonObject | undefined;
}

/** A volume that merely has our name is not mounted anywhere: it may hold what only one container should see. */
export function tokenVolumeFor(
  pod: Pod,
  { volumeName, fileName: path }: Dialect,
  audience: string,
  expirationSeconds: number,
): TokenVolume {
  const volumes = new Map(pod.spec.volumes?.map((volume) => [volume.name, volume]));
  for (let attempt = 1; ; attempt++) {
    const name = attempt === 1 ? volumeName : `${volumeName}-${attempt}`;
    if (!volumes.has(name)) {
      const sources = [{ serviceAccountToken: { audience, expirationSeconds, path } }];
      return { name, volume: { name, projected: { sources } } };
    }
    const [source, ...others] = volumes.get(name)?.projected?.sources ?? [];
    const token = source?.serviceAccountToken;
    if (others.length === 0 && token?.audience === audience && token.path === path)
      return { name, volume: undefined };
  }
}

/** On Windows the kubelet mounts a path with no drive on C:, which need not be the process's current drive. */
export function tokenFileIn(pod: Pod, { mountPath, fileName }: Dialect): string {
  const path = `${mountPath}/${fileName}`;
  return isWindows(pod) ? `C:${path.replaceAll("/", "\\")}` : path;
}

/** The name of the volume that a container already has where the token would go. */
export function volumeAtTokenPath(
  pod: Pod,
  { volumeMounts }: Container,
  { mountPath, fileName }: Dialect,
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
