import { randomInt } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, vi } from "vitest";
import { SERVICE_ACCOUNT_DIR } from "../../../functions/runtime/node/in-cluster.ts";
import { scratchDir } from "../../support/cli.ts";
import { spawnFenced } from "../../support/client-world.ts";
import { whyNotStarted } from "../../support/kubelet.ts";
import { WITHOUT_DNS } from "../../support/proxy.ts";
import { tlsFetch } from "../../support/tls-fetch.ts";
import { PATIENTLY } from "../../system/cluster/control-plane.ts";

/** Kubernetes' rule: $$ is one $, and an unknown name stays as it is. */
const expand = (text: string, env) =>
  text.replace(/\$\$|\$\((\w+)\)/g, (match, name) => (name ? (env[name] ?? match) : "$"));

/**
 * A stand-in for a kubelet, for pods of Tokenferry's image. A container is a local process, and a volume is a scratch
 * folder. Each pod has a loopback address of its own, so it listens on its real ports.
 */
export function standInKubelet(cluster, caPem: string) {
  const lasting = new Map<string, string>();
  /** The folder that plays a claim or a directory of the node. */
  const folderOf = (name: string) => lasting.get(name) ?? lasting.set(name, scratchDir()).get(name);

  async function read(pod, kind: string, name: string) {
    const { status, body } = await cluster.api(
      "GET",
      `/api/v1/namespaces/${pod.metadata.namespace}/${kind}/${name}`,
    );
    expect(status, body.message).toBe(200);
    const decode = kind === "secrets" ? atob : String;
    return Object.fromEntries(Object.entries(body.data ?? {}).map(([key, text]) => [key, decode(text)]));
  }

  async function mount(
    pod,
    { secret, configMap, projected, emptyDir, hostPath, persistentVolumeClaim: claim },
  ) {
    if (hostPath) return folderOf(hostPath.path);
    if (claim)
      return read(pod, "persistentvolumeclaims", claim.claimName).then(() => folderOf(claim.claimName));
    const { path, audience } = projected?.sources[0].serviceAccountToken ?? {};
    const files = emptyDir ??
      (secret && (await read(pod, "secrets", secret.secretName))) ??
      (configMap && (await read(pod, "configmaps", configMap.name))) ?? {
        [path]: await cluster.tokenFor(pod, { audiences: audience && [audience] }),
        "ca.crt": caPem,
      };
    const folder = scratchDir();
    for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
    return folder;
  }

  async function envOf(pod, ip: string) {
    const env = { KUBERNETES_SERVICE_HOST: "127.0.0.1", KUBERNETES_SERVICE_PORT: new URL(cluster.url).port };
    for (const { name, value = "", valueFrom } of pod.spec.containers[0].env) {
      const { secretKeyRef, fieldRef } = valueFrom ?? {};
      if (secretKeyRef) env[name] = (await read(pod, "secrets", secretKeyRef.name))[secretKeyRef.key];
      else env[name] = fieldRef ? { "status.podIP": ip }[fieldRef.fieldPath] : expand(value, env);
      if (!secretKeyRef?.optional) expect(env[name], name).toBeDefined();
    }
    return env;
  }

  /** Starts the pod's command, or another one as `kubectl exec` would. `network` has what plays the pod's network. */
  async function start(pod, command = undefined, network = {}) {
    const [container] = pod.spec.containers;
    expect(whyNotStarted(pod, container)).toBeUndefined();
    const ip = `127.${randomInt(1, 255)}.${randomInt(1, 255)}.${randomInt(1, 255)}`;
    const folders = {};
    for (const { name, mountPath } of container.volumeMounts)
      folders[mountPath] = await mount(
        pod,
        pod.spec.volumes.find((volume) => volume.name === name),
      );
    const mounted = new RegExp(`(?<=^|=)(${Object.keys(folders).join("|")})(?=/|$)`);
    const local = (text?: string) => {
      // Any other path would be this machine's own.
      if (/(^|=)\//.test(text)) expect(text).toMatch(mounted);
      return text?.replace(mounted, (path) => folders[path]).replace(/(?<=^--host=)0\.0\.0\.0$/, ip);
    };

    const env = await envOf(pod, ip);
    const [program, ...args] = command ?? [
      ...(container.command ?? ["tokenferry"]),
      ...(container.args ?? []),
    ];
    expect(program).toBe("tokenferry");
    if (args[0] === "webhook") args.push(`--service-account-dir=${SERVICE_ACCOUNT_DIR}`);
    const localEnv = Object.fromEntries(Object.entries(env).map(([name, value]) => [name, local(value)]));
    const localArgs = args.map((arg) => local(expand(arg, env)));
    return { ...spawnFenced(localArgs, { ...WITHOUT_DNS, ...localEnv, ...network }), ip };
  }

  /** Starts the pod, and waits until each of its probes succeeds. `urlOf` takes the name of a port. */
  async function run(pod) {
    const started = await start(pod);
    const { ports, startupProbe, readinessProbe, livenessProbe } = pod.spec.containers[0];
    const urlOf = (port: string, scheme = "http") =>
      `${scheme}://${started.ip}:${ports.find(({ name }) => name === port).containerPort}`;
    for (const { httpGet } of [startupProbe ?? readinessProbe, readinessProbe, livenessProbe]) {
      // A kubelet does not verify the certificate.
      const send = httpGet.scheme === "HTTPS" ? tlsFetch({ rejectUnauthorized: false }) : fetch;
      const url = urlOf(httpGet.port, httpGet.scheme) + httpGet.path;
      await vi.waitFor(async () => {
        if (started.child.exitCode === null) expect((await send(url)).status, url).toBe(200);
      }, PATIENTLY);
      expect(started.child.exitCode, started.output.stderr).toBeNull();
    }
    async function stop() {
      started.child.kill("SIGTERM");
      expect((await started.ended).code).toBe(0);
    }
    return { ...started, urlOf, stop };
  }
  return { start, run, folderOf };
}
