import { type JsonObject, withoutUndefined } from "../../util/json.ts";
import { allContainers, type Container, isWindows, type Pod } from "../pod.ts";

/** The Dockerfile's user. */
const IMAGE_USER = 1000;

/** Passes the "restricted" Pod Security Standard. */
export const LOCKED_DOWN = {
  runAsNonRoot: true,
  allowPrivilegeEscalation: false,
  readOnlyRootFilesystem: true,
  capabilities: { drop: ["ALL"] },
  seccompProfile: { type: "RuntimeDefault" },
};

/** As strict as this pod's cluster is sure to admit, and its kubelet to start. `apps` are the containers that it serves. */
export function sidecarSecurity(pod: Pod, apps: Container[]): JsonObject {
  if (isWindows(pod)) return onWindows(pod);
  return withoutUndefined({
    ...LOCKED_DOWN,
    seccompProfile: mayForbidSeccomp(pod) ? undefined : LOCKED_DOWN.seccompProfile,
    runAsUser: idFor("runAsUser", pod, apps),
    runAsGroup: idFor("runAsGroup", pod, apps),
  });
}

/**
 * Undefined leaves the id to the pod, to the image, or to a cluster that assigns one. Where every container names its
 * own, the cluster may demand a range, and theirs are within it.
 */
function idFor(field: "runAsUser" | "runAsGroup", { spec }: Pod, apps: Container[]): number | undefined {
  const ofPod = spec.securityContext?.[field];
  if (ofPod) return undefined;
  const ofApps = apps.map(({ securityContext }) => securityContext?.[field]);
  if (ofApps[0] && ofApps.every(Boolean)) return ofApps[0];
  // The kubelet does not start a container with runAsNonRoot that inherits user 0.
  return ofPod === 0 ? IMAGE_USER : undefined;
}

/** OpenShift has judged the pod by now. It fills in a profile where it wants one, and under `anyuid` it allows none. */
function mayForbidSeccomp(pod: Pod): boolean {
  return (
    pod.metadata?.annotations?.["openshift.io/scc"] !== undefined &&
    ![pod.spec, ...allContainers(pod)].some(({ securityContext }) => securityContext?.seccompProfile)
  );
}

function onWindows(pod: Pod): JsonObject {
  const ofPod = pod.spec.securityContext?.windowsOptions;
  const runsOnHost = [pod.spec, ...allContainers(pod)].some(
    ({ securityContext }) => securityContext?.windowsOptions?.hostProcess,
  );
  // All of a pod's containers run on the host or none does, and the host has no ContainerUser.
  if (runsOnHost)
    return { windowsOptions: { hostProcess: true, runAsUserName: "NT AUTHORITY\\Local service" } };
  const { readOnlyRootFilesystem: _, ...ofRestricted } = LOCKED_DOWN;
  const isAdministrator = ofPod?.runAsUserName?.toLowerCase() === "containeradministrator";
  return {
    // The API server refuses Linux's fields beside `os.name`, and without it Pod Security demands them.
    ...(pod.spec.os?.name ? { runAsNonRoot: true } : ofRestricted),
    ...(isAdministrator && { windowsOptions: { runAsUserName: "ContainerUser" } }),
  };
}
