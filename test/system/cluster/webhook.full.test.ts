import { decodeJwt } from "jose";
import { expect, it, vi } from "vitest";
import { parseAllDocuments } from "yaml";
import { fileWith } from "../../support/client-world.ts";
import { spawnWebhook } from "../../support/in-cluster-webhook.ts";
import { whyNotStarted } from "../../support/kubelet.ts";
import { AZURE_PREFIX, envOf, labelledPod, podWithSidecar, sidecarOf, sized } from "../../support/pods.ts";
import { fails, openManual, succeeds } from "../consumers/manual.ts";
import { blockWith, PATIENTLY, startCluster } from "./control-plane.ts";
import { HOST_PROCESS, NAMESPACES } from "./pod-cases.ts";

// The real API server calls the webhook, and judges the pods. No kubelet runs, so no pod starts.

const CONTROLLERS = [
  "serviceaccount",
  "serviceaccount-token",
  "resourcequota",
  "deployment",
  "replicaset",
  "job",
];
const FOR_A_CLOUD = {
  "inject-proxy-sidecar": "",
  "aws-role-arn": "arn:aws:iam::111122223333:role/ledger",
  "ca-config-map": "corp-ca",
  "service-account-token-expiration": "600",
};

const unlabelled = (spec) => ({ ...labelledPod(spec), metadata: { name: "plain" } });

/** Applies the printed manifests, and runs their Deployment's command as a process on loopback. */
async function installInCluster({ admin, ca }, cluster) {
  const printed = await succeeds(
    admin(`tokenferry k8s manifests --in-cluster --azure --image tokenferry:1 --ca-file ${fileWith(ca.pem)}`),
  );
  const objects = parseAllDocuments(printed).map((document) => document.toJS());
  const [namespace, service, deployment, registration] = [
    "Namespace",
    "Service",
    "Deployment",
    "MutatingWebhookConfiguration",
  ].map((kind) => objects.find((object) => object.kind === kind));
  const apply = (items) =>
    succeeds(
      admin(`kubectl apply -f ${fileWith(JSON.stringify({ apiVersion: "v1", kind: "List", items }))}`),
    );
  namespace.metadata.labels = NAMESPACES.restricted.labels;
  await apply(objects.filter((object) => object !== service && object !== registration));
  await succeeds(admin(`kubectl apply --dry-run=server -f ${fileWith(printed)}`));

  const { serviceAccountName, containers } = deployment.spec.template.spec;
  const webhook = await spawnWebhook(containers[0].args, {
    tls: await ca.issueServerCertificate({ type: "dns", value: "tokenferry-webhook.tokenferry.svc" }),
    caPem: ca.pem,
    apiUrl: cluster.url,
    token: await succeeds(admin(`kubectl -n tokenferry create token ${serviceAccountName}`)),
  });
  // Nothing routes a Service's address here, so this one leads to loopback. The certificate must still be for its name.
  service.spec = { type: "ExternalName", externalName: "127.0.0.1" };
  for (const { clientConfig } of registration.webhooks)
    clientConfig.service.port = Number(new URL(webhook.url).port);
  await apply([service, registration]);
  return webhook;
}

function podsOf({ api, create }) {
  const tryPod = (namespace: string, pod) =>
    api("POST", `/api/v1/namespaces/${namespace}/pods?dryRun=All`, pod);

  async function admitted(namespace: string, pod) {
    const { status, body, warning } = await tryPod(namespace, pod);
    expect([status, body.message, warning]).toEqual([201, undefined, null]);
    return body;
  }

  const podMadeIn = (namespace: string) =>
    vi.waitFor(async () => {
      const { items } = (await api("GET", `/api/v1/namespaces/${namespace}/pods`)).body;
      expect(items).not.toEqual([]);
      return items[0];
    }, PATIENTLY);

  async function createNamespace(name: string, { labels, objects = [], refuses }) {
    await create("/api/v1/namespaces", { metadata: { name, labels } });
    for (const { kind, spec } of objects)
      await create(`/api/v1/namespaces/${name}/${kind.toLowerCase()}s`, { metadata: { name }, spec });
    await vi.waitFor(async () => {
      expect((await api("GET", `/api/v1/namespaces/${name}/serviceaccounts/default`)).status).toBe(200);
      const { items } = (await api("GET", `/api/v1/namespaces/${name}/resourcequotas`)).body;
      expect(items.filter(({ status }) => !status.used)).toEqual([]);
      if (refuses) expect((await tryPod(name, unlabelled(refuses[0]))).body.message).toContain(refuses[1]);
    }, PATIENTLY);
  }
  return { tryPod, admitted, podMadeIn, createNamespace };
}

async function checkEveryNamespace({ tryPod, admitted }) {
  for (const [namespace, { pods }] of Object.entries(NAMESPACES)) {
    for (const [name, spec] of Object.entries(pods)) {
      const alone = await admitted(namespace, unlabelled(spec));
      for (const annotations of [{}, FOR_A_CLOUD]) {
        const { status, body, warning } = await tryPod(namespace, podWithSidecar(spec, annotations));
        expect.soft([status, body.message, warning], `${namespace}: ${name}`).toEqual([201, undefined, null]);
        if (status !== 201) continue;
        const outcome = [body.status.qosClass, whyNotStarted(body, sidecarOf(body))];
        expect.soft(outcome, `${namespace}: ${name}`).toEqual([alone.status.qosClass, undefined]);
      }
    }
  }
}

it("kube-apiserver takes the manifests, calls the in-cluster webhook, and admits the sidecar wherever it admits the pod", async () => {
  const manual = await openManual("log-in/pods/webhook", "tls");
  const { admin, service, set } = manual;
  set({ no_proxy: "127.0.0.1,tokenferry-webhook.tokenferry.svc" });
  const cluster = await startCluster(manual, CONTROLLERS, () => `${service.issuer}/issuers/lab`);
  const pods = podsOf(cluster);
  const { tryPod, admitted, podMadeIn } = pods;
  const webhook = await installInCluster(manual, cluster);
  await Promise.all(Object.entries(NAMESPACES).map(([name, rules]) => pods.createNamespace(name, rules)));
  await vi.waitFor(
    async () => expect(sidecarOf(await admitted("open", podWithSidecar()))).toBeDefined(),
    PATIENTLY,
  );

  // The webhook's own pods meet "restricted".
  expect((await podMadeIn("tokenferry")).spec.containers[0].name).toBe("webhook");

  await checkEveryNamespace(pods);
  expect((await tryPod("open", podWithSidecar({ hostNetwork: true }))).body.message).toContain(
    "cannot be used with hostNetwork",
  );
  await admitted("open", podWithSidecar(HOST_PROCESS, FOR_A_CLOUD));
  const ofAzure = await admitted("open", labelledPod({ prefix: AZURE_PREFIX }));
  expect(envOf(ofAzure.spec.containers[0]).AZURE_AUTHORITY_HOST).toBe(`${service.issuer}/`);

  // A high minimum needs the annotations.
  const large = { containers: [sized(undefined, { cpu: "500m", memory: "600Mi" })] };
  expect((await tryPod("high-minimum", podWithSidecar(large))).body.message).toContain("minimum cpu usage");
  await admitted(
    "high-minimum",
    podWithSidecar(large, { "proxy-sidecar-cpu-request": "200m", "proxy-sidecar-memory-request": "500Mi" }),
  );

  const { metadata, spec } = podWithSidecar({ restartPolicy: "Never" });
  await cluster.create("/apis/batch/v1/namespaces/quota-by-class/jobs", {
    metadata: { name: "once" },
    spec: { template: { metadata, spec } },
  });
  expect(sidecarOf(await podMadeIn("quota-by-class")).restartPolicy).toBe("Always");

  // A pod with only the label gets its account's client id, and logs in through a hosted issuer.
  await succeeds(
    admin(`kubectl get --raw /openid/v1/jwks | tokenferry cluster-issuers create --name lab --public-keys -
      ${blockWith(manual, "CLUSTER_ISSUER=$(kubectl")}
      ${blockWith(manual, "--scopes read")}`),
  );
  const bare = labelledPod({ serviceAccountName: "ledger-api", annotations: {} });
  const pod = await cluster.create("/api/v1/namespaces/ledger/pods", bare);
  const env = {
    ...envOf(pod.spec.containers[0]),
    TOKENFERRY_TOKEN_FILE: fileWith(await cluster.tokenFor(pod)),
  };
  expect(decodeJwt(await succeeds(admin("tokenferry token", env))).workload).toMatchObject({
    issuer: `${service.issuer}/issuers/lab`,
    subject: "system:serviceaccount:ledger:ledger-api",
    pod_uid: pod.metadata.uid,
  });
  expect(await (await fetch(webhook.metricsUrl)).text()).toContain(
    'reviews_total{outcome="patched",namespace="ledger"} 1',
  );

  // With TokenReview, the same credential stops working once its pod is gone.
  await succeeds(
    admin(["CLUSTER_ISSUER=$(kubectl", "token_review"].map((text) => blockWith(manual, text)).join("\n")),
  );
  const logIn = () => admin("tokenferry token --no-cache", env);
  await succeeds(logIn());
  await cluster.api("DELETE", `/api/v1/namespaces/ledger/pods/${pod.metadata.name}`);
  await vi.waitFor(async () => expect(await fails(logIn())).toContain("refused"), PATIENTLY);

  const mayDo = (action: string) =>
    `kubectl auth can-i ${action} -A --as=system:serviceaccount:tokenferry:tokenferry-webhook`;
  const answers = await admin(
    ["get serviceaccounts", "list serviceaccounts", "get secrets"]
      .map((action) => `${mayDo(action)} || true`)
      .join("\n"),
  );
  expect(answers.stdout).toBe("yes\nno\nno\n");
  await succeeds(admin("kubectl delete clusterrolebinding tokenferry-webhook"));
  await vi.waitFor(
    async () => expect((await tryPod("open", labelledPod())).body.message).toContain("could not be read"),
    PATIENTLY,
  );
  await vi.waitFor(() => expect(webhook.output.stdout).toContain("the right to get serviceaccounts"), 10_000);

  // While the webhook is down, only labelled pods are kept out.
  webhook.child.kill("SIGKILL");
  await webhook.ended;
  expect((await tryPod("open", labelledPod())).body.message).toContain("failed calling webhook");
  await admitted("open", unlabelled({}));
}, 240_000);
