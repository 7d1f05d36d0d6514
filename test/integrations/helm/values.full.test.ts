import { readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { parse } from "yaml";
import { addressKind } from "../../../shared/net/address.ts";
import { createCa } from "../../support/certificates.ts";
import { fails, succeeds } from "../../system/consumers/manual.ts";
import { CHART, helm, KEY_ARN, ON, REQUIRED, render, template } from "./chart.ts";

const ca = await createCa();
const { key } = await ca.issueServerCertificate();
const PODS = {
  webhook: "Deployment tokenferry-webhook",
  csiProvider: "DaemonSet tokenferry-csi-provider",
  serve: "Deployment tokenferry",
};
const everyPart = (values = {}) =>
  Object.fromEntries(Object.keys(PODS).map((part) => [part, { ...ON, ...values }]));
const serve = (values) => ({ serve: { ...ON, ...values } });
const csi = (values) => ({ csiProvider: { ...ON, ...values } });
const webhook = (values) => ({ webhook: { ...ON, ...values } });
const withService = (values = {}) => webhook({ inCluster: false, ...values });
const TABLE = { table: "tokenferry", region: "eu-west-1" };

it("passes helm lint with the defaults, and with each part on", async () => {
  const parts = [...Object.keys(PODS), "reviewer"].map((part) => ({ [part]: ON }));
  for (const values of [{}, ...parts, { ...REQUIRED, ...Object.assign({}, ...parts) }])
    expect(await succeeds(helm(["lint", "--strict"], values))).toContain("0 chart(s) failed");
});

it("has the package's version, and a line on its page for every value", () => {
  const read = (path: string) => readFileSync(path, "utf8");
  const { version } = JSON.parse(read("package.json"));
  expect(parse(read(`${CHART}/Chart.yaml`))).toMatchObject({ version, appVersion: version });

  const namesIn = ({ properties = {} }) =>
    Object.entries(properties).flatMap(([name, schema]) => [name, ...namesIn(schema)]);
  const names = namesIn(JSON.parse(read(`${CHART}/values.schema.json`)));
  const page = read("docs/deploy/helm-values.md");
  const isMissing = (name: string) => !new RegExp(`[\`.]${name}[\`.]`).test(page);
  expect(names.filter(isMissing)).toEqual(["global"]);
});

it("makes only the objects of the parts that are on", async () => {
  const namesFor = async (values) => Object.keys(await render(values)).sort();
  expect(await namesFor({})).toEqual([]);
  expect(await namesFor({ reviewer: ON, global: { region: "of a parent chart" } })).toHaveLength(4);
  expect(await namesFor({ ...REQUIRED, csiProvider: ON })).toEqual([
    PODS.csiProvider,
    "ServiceAccount tokenferry-csi-provider",
  ]);
  const ofServe = [PODS.serve, "Service tokenferry", "ServiceAccount tokenferry"];
  for (const [values, more] of [
    [{}, ["PersistentVolumeClaim tokenferry-data"]],
    [{ aws: TABLE }, ["PersistentVolumeClaim tokenferry-data"]],
    [{ aws: { kmsKeyIds: [KEY_ARN] } }, ["PersistentVolumeClaim tokenferry-data"]],
    [{ persistence: { existingClaim: "mine" }, ingress: ON }, ["Ingress tokenferry"]],
    [{ aws: { ...TABLE, kmsKeyIds: [KEY_ARN] }, replicas: 3 }, ["PodDisruptionBudget tokenferry"]],
  ])
    expect(await namesFor({ ...REQUIRED, ...serve(values) })).toEqual([...ofServe, ...more].sort());
});

it("gives every pod its options, with users' text as it is", async () => {
  const text = `no: 'a' "b" #c\n---\n{{ .Values }} $(POD_IP)`;
  const placement = {
    tolerations: [{ key: "on", operator: "Exists", tolerationSeconds: 10_000_000 }],
    affinity: {
      podAntiAffinity: { requiredDuringSchedulingIgnoredDuringExecution: [{ topologyKey: "zone" }] },
    },
    priorityClassName: "123",
  };
  const variable = { name: "NO_PROXY", value: text };
  const imagePullSecrets = [{ name: "null" }];
  const objects = await render({
    ...REQUIRED,
    imagePullSecrets,
    imagePullPolicy: "Always",
    ...everyPart({
      ...placement,
      nodeSelector: { spot: "no" },
      resources: { limits: { cpu: 2 } },
      env: [variable],
      podLabels: { team: "007" },
      podAnnotations: { note: text, "prometheus.io/scrape": "false" },
    }),
  });
  for (const name of Object.values(PODS)) {
    const { metadata, spec } = objects[name].spec.template;
    expect(metadata, name).toMatchObject({
      labels: { ...objects[name].spec.selector.matchLabels, team: "007" },
      annotations: { note: text, "prometheus.io/scrape": "false" },
    });
    expect(spec, name).toMatchObject({
      ...placement,
      imagePullSecrets,
      nodeSelector: { "kubernetes.io/os": "linux", spot: "no" },
      containers: [{ imagePullPolicy: "Always", resources: { limits: { cpu: 2 } } }],
    });
    expect(spec.containers[0].env.at(-1), name).toEqual(variable);
  }
});

it("takes null for a default that is not wanted", async () => {
  const values = everyPart({ resources: null, nodeSelector: null, env: null, podLabels: null });
  values.serve.fsGroup = null;
  const objects = await render({ ...REQUIRED, ...values, audience: null, ca: null });
  for (const name of Object.values(PODS)) {
    const { securityContext, nodeSelector, containers } = objects[name].spec.template.spec;
    expect([securityContext, nodeSelector, containers[0].resources]).toEqual([
      undefined,
      undefined,
      undefined,
    ]);
  }
});

it("passes on the service's and the provider's own values", async () => {
  const annotations = { "example.com/on": "true" };
  const url = "https://id.example.com/$(POD_IP)";
  const objects = await render({
    ...REQUIRED,
    url: "https://id.example.com:8443",
    audience: "$(POD_IP)",
    ...csi({ secretsUrl: url, providersDir: "/etc/providers", seLinuxOptions: { type: "spc_t" } }),
    ...serve({
      host: "::",
      existingSecret: "1",
      fsGroup: 1_000_680_000,
      persistence: { size: "5Gi", storageClass: "2" },
      service: { type: "LoadBalancer", annotations },
      ingress: { ...ON, className: "3", tlsSecret: "4", annotations },
      serviceAccountAnnotations: annotations,
    }),
  });
  const withArgs = (...args: string[]) => ({ args: expect.arrayContaining(args) });
  const pod = (spec) => ({ spec: { template: { spec } } });
  expect(objects).toMatchObject({
    [PODS.csiProvider]: pod({
      containers: [
        {
          ...withArgs("--audience=$$(POD_IP)", "--secrets-url=https://id.example.com/$$(POD_IP)"),
          securityContext: { seLinuxOptions: { type: "spc_t" } },
        },
      ],
      volumes: [{ hostPath: { path: "/etc/providers" } }],
    }),
    [PODS.serve]: pod({ securityContext: { fsGroup: 1_000_680_000 }, containers: [withArgs("--host=::")] }),
    "PersistentVolumeClaim tokenferry-data": {
      spec: { storageClassName: "2", resources: { requests: { storage: "5Gi" } } },
    },
    "Service tokenferry": { metadata: { annotations }, spec: { type: "LoadBalancer" } },
    "ServiceAccount tokenferry": { metadata: { annotations } },
    "Ingress tokenferry": {
      metadata: { annotations },
      spec: { ingressClassName: "3", tls: [{ hosts: ["id.example.com"], secretName: "4" }] },
    },
  });
  expect(objects[PODS.serve].spec.template.spec.containers[0].env[0].valueFrom.secretKeyRef.name).toBe("1");
});

it("restarts the pods that read a CA when it changes", async () => {
  const [before, after] = await Promise.all(
    [ca, await createCa()].map(({ pem }) =>
      render({ ...REQUIRED, ca: pem, csiProvider: ON, ...serve({ extraCa: pem }) }),
    ),
  );
  for (const name of [PODS.csiProvider, PODS.serve])
    expect(after[name].spec.template).not.toEqual(before[name].spec.template);
});

it("lets the CSI provider have plain http for the hosts that it takes for private", async () => {
  const names = ["api", "api.ns", "api.ns.svc", "api.ns.svc.cluster.local.", "a.internal", "svc.example.com"];
  const addresses = ["10.0.0.1", "172.31.0.1", "172.32.0.1", "100.64.0.1", "100.128.0.1", "192.0.2.1"];
  for (const host of [...names, ...addresses, "[fd00::1]", "[2001:db8::1]"]) {
    const { stderr } = await template({ ...REQUIRED, csiProvider: ON, url: `http://${host}:8080/a.svc` });
    expect(stderr, host).toMatch(addressKind(host) === "public" ? "url must use https" : /^$/);
  }
});

it.each([
  ...[
    "a:65535",
    "a/.b/...",
    "10.0.0.255",
    "1.2.a3",
    "[::1]",
    "[fd00:0:0:1::]",
    "[1::2:0:0:3:4]",
    "[1:0:2:3:4:5:6:7]",
  ],
  ...["a:65536", "a:0443", "a/a/../b", "a/%2E", "10.1", "010.0.0.1", "10.0.0.256", "0x7f000001", "10.0.0.1."],
  ...["[fd00:0::1]", "[fd00::01]", "[1:0:0:2::3:4]", "[1::2::3]", "[1:2]", "[::ffff:10.0.0.1]"],
])("takes https://%s only if the provider would spell it the same", async (rest) => {
  const url = `https://${rest}`;
  const { stderr } = await template({ ...REQUIRED, csiProvider: ON, url });
  const isUsual = [url, `${url}/`].includes(URL.parse(url)?.href);
  expect(stderr).toMatch(isUsual ? /^$/ : /(port in|part of|address in) url /);
});

it("takes the name of the chart's own Service as the URL", async () => {
  const objects = await render({ ...REQUIRED, ...everyPart(), url: "http://tokenferry.tokenferry.svc" });
  expect(objects["Service tokenferry"].spec.ports).toEqual([{ name: "http", port: 80, targetPort: "http" }]);
});

it.each([
  [{ webhooks: ON }, "webhooks"],
  [serve({ adminToken: "hunter2" }), "adminToken"],
  [serve({ persistence: { enabled: false } }), "enabled"],
  [csi({ resources: { limit: {} } }), "limit"],
  [webhook({ env: [{ name: "A", value: 1 }] }), /webhook.env.0.value/],
  [{ webhook: { enabled: "false" } }, /webhook.enabled/],
  [webhook({ replicas: 0 }), /webhook.replicas/],
  [{ image: { repository: "tokenferry" } }, "image"],
  [{ image: "tokenferry:1 --privileged" }, "image"],
  [{ url: "id.example.com" }, "url"],
  [serve({ aws: { kmsKeyIds: ["alias/tokenferry"] } }), "kmsKeyIds"],
  [csi({ providersDir: "/" }), "providersDir"],
])("its schema refuses an unknown key or a wrong form (%#): $1", async (values, place) => {
  const [, problems] = (await fails(template({ ...REQUIRED, ...values }))).split("of the schema(s)");
  expect(problems).toMatch(place);
  expect(problems).not.toContain("hunter2");
});

it.each([
  ...Object.keys(PODS).flatMap((part) => [
    [{ [part]: ON, image: "" }, "Set image. None is published"],
    [
      { [part]: { ...ON, podLabels: { "tokenferry.workload.identity/use": "true" } } },
      "may be waiting for it",
    ],
  ]),
  [{ webhook: ON, url: "" }, "Set url to a URL"],
  [{ serve: ON, url: "https://admin:hunter2@id.example.com" }, "no query, fragment or password"],
  [csi({ secretsUrl: "https://api.example.com?key=hunter2" }), "Set csiProvider.secretsUrl to a URL"],
  [{ webhook: ON, audience: "one\ntwo" }, "audience must be one line"],
  [webhook({ ca: ca.pem + key }), "webhook.ca holds a private key"],
  [serve({ extraCa: btoa(key) }), "serve.extraCa holds a private key"],
  [webhook({ ca: "" }), "webhook.ca is empty"],
  [{ csiProvider: ON, ca: "ca.pem" }, "--set-file ca=ca.pem"],
  [{ ...withService(), ca: ca.pem + ca.pem.slice(0, 200) }, "ca must hold whole PEM certificates"],
  [webhook({ ca: ca.pem.replace("\nMII", "\nMI") }), "webhook.ca has a damaged PEM block"],

  [{ ...withService(), url: "http://id.example.com" }, "over https only"],
  [{ ...withService(), url: "https://tokenferry.tokenferry.svc" }, "does not resolve"],
  [{ ...withService(), audience: "other" }, "audience needs webhook.inCluster"],
  [withService({ ca: ca.pem }), "webhook.ca needs webhook.inCluster"],
  [withService({ sidecarImage: "sidecar:2" }), "sidecarImage needs webhook.inCluster"],
  [webhook({ azure: true, podLabels: { "azure.workload.identity/use": "true" } }), "may be waiting for it"],
  [webhook({ podLabels: { "app.kubernetes.io/name": "mine" } }), "selects its pods by it"],
  [csi({ secretsUrl: "http://api.example.com" }), "secretsUrl must use https"],
  [csi({ secretsCa: ca.pem }), "need csiProvider.secretsUrl"],
  [csi({ secretsAudience: "secrets" }), "need csiProvider.secretsUrl"],
  [csi({ env: [{ name: "POD_IP", value: "" }] }), "The chart sets it"],

  [serve({ existingSecret: "" }), "Set serve.existingSecret"],
  [serve({ env: [{ name: "TOKENFERRY_ADMIN_TOKEN", value: "hunter2" }] }), "Put it in the Secret"],
  [serve({ env: [{ name: "TOKENFERRY_TABLE", value: "tokenferry" }] }), "Set serve.aws.table"],
  [serve({ replicas: 2 }), "belong to one pod"],
  [serve({ replicas: 2, aws: TABLE }), "belong to one pod"],
  [serve({ replicas: 2, aws: { kmsKeyIds: [KEY_ARN] } }), "belong to one pod"],
  [serve({ aws: { table: "tokenferry" } }), "needs serve.aws.region"],
  [{ serve: ON, url: "https://tokenferry.tokenferry.svc" }, "Make them agree"],
  [{ serve: ON, url: "http://tokenferry.tokenferry:8080" }, "Make them agree"],
  [{ ...serve({ tlsSecret: "tls" }), url: "http://tokenferry" }, "Make them agree"],
  [{ ...serve({ ingress: ON }), url: "https://10.0.0.1" }, "https and a host name"],
  [{ ...serve({ ingress: ON }), url: "https://corp.example.com/id" }, "strip the path"],
])("refuses what cannot work, and repeats no secret (%#): $1", async (values, message) => {
  const stderr = await fails(template({ ...REQUIRED, ...values }));
  expect(stderr).toMatch(message);
  for (const secret of ["hunter2", key.split("\n")[1]]) expect(stderr).not.toContain(secret);
});
