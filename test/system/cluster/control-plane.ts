import { generateKeyPairSync } from "node:crypto";
import { expect, vi } from "vitest";
import { fileWith } from "../../support/client-world.ts";
import { freePort } from "../../support/ports.ts";
import { tlsFetch } from "../../support/tls-fetch.ts";
import { succeeds } from "../consumers/manual.ts";

export const PATIENTLY = { timeout: 90_000, interval: 200 };

/**
 * The real etcd, kube-apiserver and the named controllers, with no nodes, for a reader of the manual. `restart` gives
 * the API server more flags.
 */
export async function startCluster(
  { start, admin, tls, ca },
  controllers: string[],
  issuerOf = (_url: string) => "https://kubernetes.default.svc",
) {
  const [etcd, peer, port] = [await freePort(), await freePort(), await freePort()];
  const [client, peers] = [etcd, peer].map((each) => `http://127.0.0.1:${each}`);
  start("etcd", [
    `--listen-client-urls=${client}`,
    `--advertise-client-urls=${client}`,
    `--listen-peer-urls=${peers}`,
    `--initial-advertise-peer-urls=${peers}`,
    `--initial-cluster=default=${peers}`,
  ]);
  const url = `https://127.0.0.1:${port}`;
  const { privateKey, publicKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });
  const accountKey = fileWith(privateKey.export({ type: "pkcs8", format: "pem" }));
  const rootToken = crypto.randomUUID();
  const flags = [
    `--etcd-servers=${client}`,
    "--bind-address=127.0.0.1",
    "--advertise-address=127.0.0.1",
    "--endpoint-reconciler-type=none",
    "--service-cluster-ip-range=10.0.0.0/24",
    `--secure-port=${port}`,
    `--tls-cert-file=${fileWith(tls.cert)}`,
    `--tls-private-key-file=${fileWith(tls.key)}`,
    "--authorization-mode=RBAC",
    "--allow-privileged",
    `--service-account-issuer=${issuerOf(url)}`,
    `--service-account-key-file=${accountKey}`,
    `--service-account-signing-key-file=${accountKey}`,
    `--token-auth-file=${fileWith(`${rootToken},root,root,system:masters\n`)}`,
  ];
  await succeeds(
    admin(`kubectl config set-cluster test --server=${url} --embed-certs --certificate-authority=${fileWith(ca.pem)}
      kubectl config set-credentials root --token=${rootToken}
      kubectl config set-context test --cluster=test --user=root
      kubectl config use-context test`),
  );

  let server: ReturnType<typeof start>;
  async function restart(...more: string[]) {
    server?.child.kill("SIGKILL");
    await server?.ended;
    server = start("kube-apiserver", [...flags, ...more]);
    await vi.waitFor(
      () => succeeds(admin("kubectl get --raw /readyz && kubectl get namespace default")),
      PATIENTLY,
    );
  }
  await restart();
  start("sh", [
    "-c",
    `exec kube-controller-manager --kubeconfig=$HOME/.kube/config --controllers=${controllers.join()} \
      --service-account-private-key-file=${accountKey} --secure-port=0 --leader-elect=false`,
  ]);

  /** Calls the API as its administrator, which is much quicker than kubectl. */
  async function api(method: string, path: string, body = undefined) {
    const headers = { authorization: `Bearer ${rootToken}`, "content-type": "application/json" };
    const reply = await tlsFetch({ ca: ca.pem })(url + path, { method, headers, body: JSON.stringify(body) });
    return { status: reply.status, warning: reply.headers.get("warning"), body: await reply.json() };
  }

  async function create(path: string, object) {
    const { status, body } = await api("POST", path, object);
    expect(status, body.message).toBe(201);
    return body;
  }

  /** What a kubelet asks for to fill a projected volume: a token that is bound to the pod. */
  async function tokenFor({ metadata: { namespace, name, uid }, spec }, changes = {}) {
    const [{ audience, expirationSeconds } = {}] = spec.volumes.flatMap(
      ({ projected }) =>
        projected?.sources.map((each) => each.serviceAccountToken).filter((each) => each?.audience) ?? [],
    );
    const boundObjectRef = { apiVersion: "v1", kind: "Pod", name, uid };
    const request = { spec: { audiences: [audience], expirationSeconds, boundObjectRef, ...changes } };
    const path = `/api/v1/namespaces/${namespace}/serviceaccounts/${spec.serviceAccountName}/token`;
    return (await create(path, request)).status.token;
  }

  /** A stand-in for another project's kind of object. */
  function defineKind(group: string, kind: string, plural: string, openAPIV3Schema, annotations = {}) {
    const versions = [{ name: "v1", served: true, storage: true, schema: { openAPIV3Schema } }];
    return create("/apis/apiextensions.k8s.io/v1/customresourcedefinitions", {
      metadata: { name: `${plural}.${group}`, annotations },
      spec: { group, scope: "Namespaced", names: { kind, plural }, versions },
    });
  }
  return {
    url,
    publicKey: publicKey.export({ type: "spki", format: "pem" }),
    restart,
    api,
    create,
    tokenFor,
    defineKind,
  };
}

/** The first shell block of the page that has this text. */
export function blockWith({ steps }, text: string): string {
  const block = steps.find((step) => step.includes(text));
  expect(block, `a block with ${text}`).toBeDefined();
  return block;
}
