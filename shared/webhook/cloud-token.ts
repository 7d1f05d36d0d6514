import { type Handover, handoverFor } from "../consumers/handover.ts";
import type { PodOptions } from "./annotations.ts";
import { Denial } from "./denial.ts";
import type { Dialect } from "./dialects.ts";
import { allContainers, isWindows, type Pod, SIDECAR_NAME } from "./pod.ts";
import {
  freeVolume,
  type TokenPlace,
  type TokenVolume,
  tokenFileIn,
  volumeAtTokenPath,
} from "./token-volume.ts";

export const CLOUD_PLACE: TokenPlace = {
  volumeName: "tokenferry-cloud",
  mountPath: "/var/run/secrets/tokenferry-cloud",
  fileName: "token",
};

/** A token for a cloud, which the sidecar keeps in a volume that it shares with the pod's containers. */
export interface CloudToken extends TokenVolume {
  handover: Handover;
  file: string;
}

/** Undefined when the pod's annotations name no cloud. */
export function cloudTokenFor(pod: Pod, { prefix }: Dialect, options: PodOptions): CloudToken | undefined {
  const handover = handoverFor(
    options,
    (name, problem) => new Denial("bad_annotation", `The annotation ${prefix}${name} ${problem}`),
  );
  if (!handover) return undefined;
  // A volume of the pod's own could be a host's directory, so it is ours only if the sidecar has it already.
  const sidecar = allContainers(pod).find(({ name }) => name === SIDECAR_NAME);
  const mounted = sidecar && volumeAtTokenPath(pod, sidecar, CLOUD_PLACE);
  const inMemory = { emptyDir: isWindows(pod) ? {} : { medium: "Memory", sizeLimit: "1Mi" } };
  const volume = freeVolume(pod, CLOUD_PLACE, inMemory, ({ name }) => name === mounted);
  return { ...volume, handover, file: tokenFileIn(pod, CLOUD_PLACE) };
}
