import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { type Environment, variable } from "../../../shared/util/environment.ts";
import { Outage, SettingError } from "../../../shared/util/errors.ts";
import type { ApiServer } from "../../../shared/webhook/service-accounts.ts";

export const SERVICE_ACCOUNT_DIR = "/var/run/secrets/kubernetes.io/serviceaccount";

/** The API server, as the kubelet describes it to every pod. Throws a SettingError anywhere else. */
export async function inClusterApiServer(env: Environment, directory: string): Promise<ApiServer> {
  const host = variable(env, "KUBERNETES_SERVICE_HOST");
  const port = variable(env, "KUBERNETES_SERVICE_PORT") ?? "443";
  const url = `https://${host?.includes(":") ? `[${host}]` : host}:${port}`;
  if (!host || !URL.canParse(url)) {
    throw new SettingError(
      "KUBERNETES_SERVICE_HOST and KUBERNETES_SERVICE_PORT name no API server. Outside a cluster, pass --pod-only.",
    );
  }

  const read = (name: string): Promise<string> =>
    readFile(join(directory, name), "utf8").catch(({ code }: NodeJS.ErrnoException) => {
      throw new Outage("cluster_unavailable", `${join(directory, name)} cannot be read (${code}).`);
    });
  const credentials: ApiServer["credentials"] = async () => ({
    token: (await read("token")).trim(),
    caPem: await read("ca.crt"),
  });
  await credentials().catch(({ message }: Outage) => {
    throw new SettingError(`${message} The webhook's pod needs its service account mounted.`);
  });
  return { url, credentials };
}
