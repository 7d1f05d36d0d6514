import type { JsonObject } from "../util/json.ts";
import type { PodOptions } from "./annotations.ts";
import type { CloudToken } from "./cloud-token.ts";
import { Denial } from "./denial.ts";
import type { Dialect } from "./dialects.ts";
import { allContainers, isWindows, type Pod, SIDECAR_NAME, withoutExpansion } from "./pod.ts";

const DEFAULT_PORT = 8000;

/** Passes the "restricted" Pod Security Standard. */
export const LOCKED_DOWN = {
  runAsNonRoot: true,
  allowPrivilegeEscalation: false,
  readOnlyRootFilesystem: true,
  capabilities: { drop: ["ALL"] },
  seccompProfile: { type: "RuntimeDefault" },
};

export interface Sidecar {
  /** Where the pod's other containers find it, if it answers managed-identity requests. */
  url: string | undefined;
  /** Without its variables and mounts. Undefined when the pod has it already. */
  container: JsonObject | undefined;
}

/** What the agent does, and a script for Node that succeeds once it does. */
interface Job {
  args: string[];
  isReady: string;
}

/** The agent that answers managed-identity requests, or keeps a cloud's token, if the pod asks for either. */
export function sidecarFor(
  pod: Pod,
  { prefix }: Dialect,
  options: PodOptions,
  cloud: CloudToken | undefined,
  defaultImage: string | undefined,
): Sidecar | undefined {
  const servesImds = options["inject-proxy-sidecar"];
  if (!servesImds && !cloud) return undefined;
  const asker = servesImds
    ? `The annotation ${prefix}inject-proxy-sidecar`
    : "The sidecar that keeps a cloud's token";
  const refusal = (why: string): Denial => new Denial("sidecar_refused", `${asker} ${why}`);
  if (servesImds && cloud)
    throw refusal("cannot be combined with a cloud's annotations: the sidecar holds one token.");
  if (servesImds && pod.spec.hostNetwork)
    throw refusal("cannot be used with hostNetwork: every process on the node could get this pod's tokens.");

  const port = options["proxy-sidecar-port"] ?? DEFAULT_PORT;
  const url = servesImds ? `http://127.0.0.1:${port}` : undefined;
  const containers = allContainers(pod);
  if (containers.some(({ name }) => name === SIDECAR_NAME)) return { url, container: undefined };

  const image = options["proxy-sidecar-image"] ?? defaultImage;
  if (!image) {
    throw refusal(
      `needs an image. Build Tokenferry's Dockerfile, and name the image in the pod's annotation ${prefix}proxy-sidecar-image, or in --sidecar-image of tokenferry webhook.`,
    );
  }
  if (!options["client-id"]) throw refusal(`needs the annotation ${prefix}client-id too.`);
  const ports = containers.flatMap((container) => container.ports ?? []);
  if (
    servesImds &&
    ports.some(({ containerPort, protocol }) => containerPort === port && (protocol ?? "TCP") === "TCP")
  )
    throw refusal(
      `needs port ${port}, which a container uses. Choose another in ${prefix}proxy-sidecar-port.`,
    );
  const { args, isReady } = cloud ? cloudJob(cloud) : imdsJob(port);
  const given = (["resource", "google-provider", "google-service-account"] as const).flatMap((name) =>
    options[name] ? withoutExpansion(`--${name}=${options[name]}`) : [],
  );
  return { url, container: agentContainer(image, { args: [...args, ...given], isReady }, isWindows(pod)) };
}

function imdsJob(port: number): Job {
  // A command, because the kubelet's own probes come from outside the pod's loopback.
  const isReady = `require("net").connect(${port}, "127.0.0.1", () => process.exit())`;
  return { args: ["--imds-port", String(port)], isReady };
}

/** Readable by any user, as a projected token is: containers run as different ones, and the mount decides who sees it. */
function cloudJob({ file }: CloudToken): Job {
  return {
    args: ["--out", file, "--out-mode", "0644"],
    isReady: `require("fs").accessSync(${JSON.stringify(file)})`,
  };
}

function agentContainer(image: string, { args, isReady }: Job, onWindows: boolean): JsonObject {
  return {
    name: SIDECAR_NAME,
    image,
    args: ["agent", ...args],
    // An init container that stays: it is there for the other init containers, and lets a Job finish.
    restartPolicy: "Always",
    startupProbe: {
      exec: { command: ["node", "-e", isReady] },
      periodSeconds: 1,
      timeoutSeconds: 5,
      failureThreshold: 60,
    },
    resources: { requests: { cpu: "10m", memory: "64Mi" }, limits: { memory: "256Mi" } },
    // The API server refuses the other fields in a Windows pod.
    securityContext: onWindows ? { runAsNonRoot: true } : LOCKED_DOWN,
  };
}
