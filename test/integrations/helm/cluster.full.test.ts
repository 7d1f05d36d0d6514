import { rmSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { createLocalJWKSet, jwtVerify } from "jose";
import { expect, it, vi } from "vitest";
import { parse } from "yaml";
import { connectDriver, mountRequest } from "../../cli/kubernetes/csi/driver.ts";
import { fileWith } from "../../support/client-world.ts";
import { startDynamoDb } from "../../support/dynamodb.ts";
import { AWS_ENV, startKms } from "../../support/kms.ts";
import { forThisTest } from "../../support/lifetime.ts";
import { envOf, SERVICE_URL } from "../../support/pods.ts";
import { tlsFetch } from "../../support/tls-fetch.ts";
import { blockWith, PATIENTLY, startCluster } from "../../system/cluster/control-plane.ts";
import { fails, openManual, succeeds } from "../../system/consumers/manual.ts";
import { CHART, valuesFile } from "./chart.ts";
import { standInKubelet } from "./run-pod.ts";

// Helm, the API server and its controllers are real. The kubelet, the ingress controller and cert-manager are stand-ins.

const CONTROLLERS = [
  "serviceaccount",
  "serviceaccount-token",
  "deployment",
  "replicaset",
  "daemonset",
  "garbagecollector",
];
const WEBHOOK_HOST = "tokenferry-webhook.tokenferry.svc";
const REGISTRATION = "/apis/admissionregistration.k8s.io/v1/mutatingwebhookconfigurations/tokenferry";
const envList = (variables) => Object.entries(variables).map(([name, value]) => ({ name, value }));
const keysAt = async (url: string, send = fetch) => (await send(`${url}/.well-known/jwks.json`)).json();

async function openPage() {
  const manual = await openManual(["deploy/helm", "deploy/helm-serve", "log-in/pods/csi-driver"], "tls");
  const { admin, cwd, ca, set } = manual;
  const ingress = { backend: undefined };
  const network = await manual.play({
    "api.example.com": ({ url }: Request) => Response.json({ value: `from ${new URL(url).pathname}` }),
    "id.example.com": (request: Request) =>
      fetch(new Request(request.url.replace(/^https:\/\/[^/]+/, ingress.backend), request)),
  });
  set({ TOKENFERRY_URL: SERVICE_URL, IMAGE: "tokenferry:1", no_proxy: `127.0.0.1,${WEBHOOK_HOST}` });
  symlinkSync(resolve("integrations"), join(cwd, "integrations"));
  const cluster = await startCluster(manual, CONTROLLERS);
  const run = (script: string) => succeeds(admin(script));
  const get = async (path: string) => (await cluster.api("GET", path)).body;

  /** The pods that the controllers have made from the template as it is now. */
  const podsOf = (name: string, namespace = "tokenferry", isCurrent = (_spec) => true) =>
    vi.waitFor(async () => {
      const { items } = await get(
        `/api/v1/namespaces/${namespace}/pods?labelSelector=app.kubernetes.io/name=${name}`,
      );
      const pods = items.filter(({ spec }) => isCurrent(JSON.stringify(spec)));
      expect(pods, name).not.toEqual([]);
      return pods;
    }, PATIENTLY);

  return {
    ...manual,
    cluster,
    ingress,
    proxy: network.https_proxy,
    kubelet: standInKubelet(cluster, ca.pem),
    run,
    get,
    podsOf,
    step: (text: string) => run(blockWith(manual, text)),
    upgrade: (values) =>
      run(
        `helm upgrade --install tokenferry ${CHART} -n tokenferry -f tokenferry.yaml -f ${valuesFile(values)}`,
      ),
    tlsSecret: async (name: string, host: string) => {
      const { cert, key } = await ca.issueServerCertificate({ type: "dns", value: host });
      const stringData = { "tls.crt": cert, "tls.key": key };
      await cluster.create("/api/v1/namespaces/tokenferry/secrets", { metadata: { name }, stringData });
    },
  };
}

/** The API server then takes cert-manager's two kinds, and judges only their metadata. */
async function standInCertManager({ cluster, run }) {
  const schema = { type: "object", "x-kubernetes-preserve-unknown-fields": true };
  for (const kind of ["Issuer", "Certificate"])
    await cluster.defineKind("cert-manager.io", kind, `${kind.toLowerCase()}s`, schema);
  await vi.waitFor(() => run("kubectl get issuers,certificates"), PATIENTLY);
}

async function install(page) {
  const { cwd, tls, step, upgrade, run, podsOf, kubelet, ingress, get } = page;
  writeFileSync(join(cwd, "tls.crt"), tls.cert);
  writeFileSync(join(cwd, "tls.key"), tls.key);
  await standInCertManager(page);
  await step("create secret generic");
  expect(await step("cat > tokenferry.yaml")).toContain(`export TOKENFERRY_URL='${SERVICE_URL}'`);
  const [first] = await podsOf("tokenferry");
  expect(first.spec).toMatchObject({ enableServiceLinks: false, securityContext: { fsGroup: 1000 } });
  expect(first.spec.volumes.map(({ name }) => name)).toEqual(["data"]);

  await run("kubectl -n tokenferry create secret generic blank --from-literal TOKENFERRY_ADMIN_TOKEN=");
  await expect(upgrade({ serve: { existingSecret: "blank" } })).rejects.toThrow(
    "The Secret blank needs the key TOKENFERRY_ADMIN_TOKEN",
  );

  // The API server is on loopback here.
  await upgrade({ serve: { env: envList({ TOKENFERRY_ALLOW_LOOPBACK: "true" }) } });
  const [pod] = await podsOf("tokenferry", "tokenferry", (spec) => spec.includes("ALLOW_LOOPBACK"));
  expect(await podsOf("tokenferry"), "one writer").toHaveLength(1);
  const serve = await kubelet.run(pod);

  const { rules } = (await get("/apis/networking.k8s.io/v1/namespaces/tokenferry/ingresses/tokenferry")).spec;
  const { name, port } = rules.find(({ host }) => host === "id.example.com").http.paths[0].backend.service;
  const { selector, ports } = (await get(`/api/v1/namespaces/tokenferry/services/${name}`)).spec;
  expect(pod.metadata.labels).toMatchObject(selector);
  ingress.backend = serve.urlOf(ports.find((each) => each.name === port.name).targetPort);

  const { data } = await get("/api/v1/namespaces/tokenferry/secrets/tokenferry");
  const seen =
    serve.output.stdout + serve.output.stderr + (await run("helm get all tokenferry -n tokenferry"));
  for (const secret of [...Object.values(data).map(atob), "tfa_"]) expect(seen).not.toContain(secret);
  expect(statSync(join(kubelet.folderOf("tokenferry-data"), "tokenferry")).mode & 0o777).toBe(0o700);
  return serve;
}

async function logInFromPod(page) {
  const { cluster, ca, run, get, podsOf, kubelet, ingress, proxy } = page;
  await page.tlsSecret("tokenferry-webhook-tls", WEBHOOK_HOST);
  const webhook = await kubelet.run((await podsOf("tokenferry-webhook"))[0]);
  // What cert-manager would inject. Nothing routes a Service's address here, so this one leads to the process.
  const registration = await get(REGISTRATION);
  const [{ clientConfig }] = registration.webhooks;
  clientConfig.caBundle = btoa(ca.pem);
  clientConfig.service.port = Number(new URL(webhook.urlOf("https")).port);
  await cluster.api("PUT", REGISTRATION, registration);
  const path = "/api/v1/namespaces/tokenferry/services/tokenferry-webhook";
  await cluster.api("PUT", path, {
    ...(await get(path)),
    spec: { type: "ExternalName", externalName: webhook.ip },
  });

  await run(blockWith(page, "serviceaccount create").replace("https://kubernetes.default.svc", cluster.url));
  await vi.waitFor(() => page.step("run first-login"), PATIENTLY);
  const command = /exec first-login -- (.*)/.exec(page.text)[1].split(" ");
  const network = { HTTPS_PROXY: proxy, NODE_EXTRA_CA_CERTS: fileWith(ca.pem) };
  const { ended } = await kubelet.start(
    await get("/api/v1/namespaces/ledger/pods/first-login"),
    command,
    network,
  );
  const keys = createLocalJWKSet(await keysAt(ingress.backend));
  const { payload } = await jwtVerify(await succeeds(ended), keys, { issuer: SERVICE_URL });
  expect(payload.workload.subject).toBe("system:serviceaccount:ledger:ledger-api");
  // From here on no webhook answers, and the chart's own pods must be made all the same.
  await webhook.stop();
  return payload.aud;
}

async function installCsiProvider(page) {
  const { cluster, get, podsOf } = page;
  const metadata = { name: "node", labels: { "kubernetes.io/os": "linux" } };
  await cluster.create("/api/v1/nodes", {
    metadata,
    spec: { taints: [{ key: "gpu", effect: "NoSchedule" }] },
  });
  await page.step("csiProvider.enabled");
  const [pod] = await podsOf("tokenferry-csi-provider", "tokenferry-csi");
  expect(pod.spec.enableServiceLinks).toBe(false);
  expect(pod.spec.volumes.map(({ name }) => name)).toEqual(["provider"]);

  const { spec } = (await get("/apis/apps/v1/namespaces/tokenferry-csi/daemonsets/tokenferry-csi-provider"))
    .spec.template;
  const asRestricted = await cluster.api("POST", "/api/v1/namespaces/tokenferry/pods?dryRun=All", {
    metadata: { name: "provider" },
    spec: { ...spec, serviceAccountName: "default" },
  });
  expect(asRestricted.body.message.replace(/ \(.*?\)/g, "")).toMatch(
    /"restricted:latest": restricted volume types, runAsNonRoot != true, runAsUser=0$/,
  );
}

async function mountThroughProvider(
  { set, step, run, get, podsOf, cluster, kubelet, ca, proxy },
  secretsAudience: string,
) {
  set({ SECRETS_URL: "https://api.example.com/secrets" });
  await step("csiProvider.secretsUrl");
  const csiProvider = {
    secretsAudience,
    secretsCa: ca.pem,
    env: envList({ HTTPS_PROXY: proxy }),
  };
  const values = valuesFile({ ca: ca.pem, csiProvider });
  await run(`helm upgrade tokenferry-csi ${CHART} -n tokenferry-csi --reuse-values -f ${values}`);
  const [pod] = await podsOf("tokenferry-csi-provider", "tokenferry-csi", (spec) => spec.includes("--ca"));
  const provider = await kubelet.run(pod);

  const workload = await get("/api/v1/namespaces/ledger/pods/first-login");
  const request = mountRequest(
    workload.metadata,
    { [SERVICE_URL]: await cluster.tokenFor(workload) },
    { clientId: envOf(workload.spec.containers[0]).TOKENFERRY_CLIENT_ID, secrets: "[db-password]" },
  );
  const socket = join(kubelet.folderOf("/var/run/secrets-store-csi-providers"), "tokenferry.sock");
  const { files, failure } = await connectDriver(socket).mount(request);
  expect(files, failure).toEqual({
    token: expect.stringMatching(/^eyJ/),
    "db-password": "from /secrets/db-password",
  });
  await provider.stop();
}

/** What the authorizer lets each account do, beyond what it lets every account do. */
async function checkRights({ run }) {
  const rightsOf = async (account: string) => {
    const list = await run(`kubectl auth can-i --list -n tokenferry --as=system:serviceaccount:${account}`);
    return list.split("\n").map((line) => line.replace(/\s+/g, " "));
  };
  const ofAll = await rightsOf("tokenferry:default");
  for (const [account, rights] of Object.entries({
    "tokenferry:tokenferry": [],
    "tokenferry-csi:tokenferry-csi-provider": [],
    "tokenferry:tokenferry-webhook": ["serviceaccounts [] [] [get]"],
    "tokenferry:reviewer": ["tokenreviews.authentication.k8s.io [] [] [create]"],
  }))
    expect((await rightsOf(account)).filter((line) => !ofAll.includes(line))).toEqual(rights);
}

/** The new release has TLS and a certificate of its own for the webhook. */
async function reinstall(page, serve) {
  const { run, get, cluster, ca, podsOf, kubelet, ingress } = page;
  const keys = await keysAt(ingress.backend);
  await serve.stop();
  await run("helm uninstall tokenferry -n tokenferry");
  expect((await cluster.api("GET", REGISTRATION)).status).toBe(404);
  const claim = await get("/api/v1/namespaces/tokenferry/persistentvolumeclaims/tokenferry-data");
  expect(claim.metadata).toMatchObject({ name: "tokenferry-data" });
  expect(claim.metadata.deletionTimestamp).toBeUndefined();

  await page.tlsSecret("own-tls", "tokenferry.tokenferry.svc");
  await page.upgrade({
    url: "https://tokenferry.tokenferry.svc",
    webhook: { ca: ca.pem },
    serve: {
      tlsSecret: "own-tls",
      ingress: { enabled: false },
      extraCa: ca.pem,
      publicMetrics: true,
      algorithm: "RS256",
    },
  });
  const isCurrent = (spec: string) => spec.includes("own-tls");
  const [pod] = await podsOf("tokenferry", "tokenferry", isCurrent);
  const again = await kubelet.run(pod);
  const send = tlsFetch({ ca: ca.pem, servername: "tokenferry.tokenferry.svc" });
  const [{ port, targetPort }] = (await get("/api/v1/namespaces/tokenferry/services/tokenferry")).spec.ports;
  expect(port).toBe(443);
  expect(await keysAt(again.urlOf(targetPort, "https"), send)).toEqual(keys);
  expect((await send(`${again.urlOf(targetPort, "https")}/metrics`)).status).toBe(200);
  expect(again.output.stderr).not.toContain("extra certs");
  await again.stop();

  rmSync(join(kubelet.folderOf("tokenferry-data"), "tokenferry/signing-keys.json"));
  expect(await fails((await kubelet.start(pod)).ended)).toContain("--accept signing-keys.json");
  await vi.waitFor(async () => expect(await podsOf("tokenferry")).toHaveLength(1), PATIENTLY);
  await page.step("--copy-to repair");
  await succeeds((await kubelet.start(await get("/api/v1/namespaces/tokenferry/pods/repair"))).ended);
  const repaired = await kubelet.run(pod);
  expect((await keysAt(repaired.urlOf("https", "https"), send)).keys).toMatchObject([{ alg: "RS256" }]);
  await repaired.stop();
}

async function moveToAws({ text, upgrade, podsOf, kubelet, get }, startingAws) {
  const [dynamoDb, kms] = await startingAws;
  const { serve } = parse(/```yaml\n(serve:\n {2}replicas.*?)```/s.exec(text)[1]);
  Object.assign(serve.aws, {
    table: await dynamoDb.createTable(),
    kmsKeyIds: [kms.createKey("ECC_NIST_P256")],
  });
  const { AWS_REGION: _, ...credentials } = AWS_ENV;
  serve.env = envList({
    ...credentials,
    TOKENFERRY_DYNAMODB_ENDPOINT: dynamoDb.url,
    TOKENFERRY_KMS_ENDPOINT: kms.url,
  });
  const reviewerToken = async () => (await get("/api/v1/namespaces/tokenferry/secrets/reviewer")).data.token;
  const token = await reviewerToken();
  await upgrade({ serve, webhook: { enabled: false } });
  expect(await reviewerToken(), "an upgrade keeps the token that methods hold").toBe(token);

  // The rollout waits for this pod to be ready, which only a kubelet reports. So it runs twice.
  const [pod] = await podsOf("tokenferry", "tokenferry", (spec) => spec.includes("TOKENFERRY_TABLE"));
  expect(pod.spec.volumes).toEqual([{ name: "data", emptyDir: {} }]);
  const replicas = await Promise.all([kubelet.run(pod), kubelet.run(pod)]);
  const [first, second] = await Promise.all(replicas.map(({ urlOf }) => keysAt(urlOf("http"))));
  expect([first.keys.length, second]).toEqual([1, first]);
  await Promise.all(replicas.map(({ stop }) => stop()));

  // And back, since the API server refuses a strategy that keeps a field of the one before.
  await upgrade({ webhook: { enabled: false } });
}

async function adoptManifests(page) {
  const { run, admin, get, upgrade } = page;
  await run(`helm uninstall tokenferry -n tokenferry
    tokenferry k8s manifests --in-cluster --image "$IMAGE" | kubectl apply -f -`);
  const path = "/apis/apps/v1/namespaces/tokenferry/deployments/tokenferry-webhook";
  const { metadata, spec } = await get(path);
  const install = `helm install tokenferry ${CHART} -n tokenferry -f tokenferry.yaml`;
  expect(await fails(admin(install))).toContain("exists and cannot be imported into the current release");
  const isHelm3 = (await run("helm version --short")).startsWith("v3.");
  await run(`${install} --take-ownership ${isHelm3 ? "" : "--server-side=false"}`);
  const adopted = await get(path);
  expect([adopted.metadata.uid, adopted.spec], "no pod restarts").toEqual([metadata.uid, spec]);
  await upgrade({ image: "tokenferry:2" });
  expect((await get(path)).spec.template.spec.containers[0].image).toBe("tokenferry:2");
}

async function installWebhookAlone({ run, step, get }) {
  await run("helm uninstall tokenferry -n tokenferry");
  await step("webhook.inCluster=false");
  expect((await get(REGISTRATION)).webhooks[0].clientConfig).toEqual({ url: `${SERVICE_URL}/k8s/mutate` });
}

it("Helm installs, upgrades and uninstalls the chart on kube-apiserver as the page says, and its pods' commands work", async () => {
  const aws = Promise.all([forThisTest(startDynamoDb()), forThisTest(startKms())]);
  const page = await openPage();
  const serve = await install(page);
  const audience = await logInFromPod(page);
  await installCsiProvider(page);
  await mountThroughProvider(page, audience);
  await checkRights(page);
  await reinstall(page, serve);
  await moveToAws(page, aws);
  await adoptManifests(page);
  await installWebhookAlone(page);
}, 300_000);
