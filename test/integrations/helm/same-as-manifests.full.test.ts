import { expect, it } from "vitest";
import { createCa } from "../../support/certificates.ts";
import { runCli } from "../../support/cli.ts";
import { SERVICE_URL } from "../../support/pods.ts";
import { succeeds } from "../../system/consumers/manual.ts";
import { ON, objectsIn, render } from "./chart.ts";

const [first, second] = [(await createCa("first")).pem, (await createCa("second")).pem];
const image = "registry.example.com:5000/tokenferry@sha256:0123";
const HELM_LABELS = ["app.kubernetes.io/instance", "app.kubernetes.io/managed-by", "helm.sh/chart"];

function withoutHelmLabels({ metadata: { labels, ...metadata }, ...object }) {
  expect(Object.keys(labels)).toEqual(expect.arrayContaining(HELM_LABELS));
  const own = Object.entries(labels).filter(([name]) => !HELM_LABELS.includes(name));
  return {
    ...object,
    metadata: { ...metadata, labels: own.length > 0 ? Object.fromEntries(own) : undefined },
  };
}

it.each([
  ["the service's own webhook", {}],
  ["with Azure's label and no reviewer", { azure: true, reviewer: false }],
  ["under a path, with a private CA", { url: "https://Corp.example.com:443/Id//", ca: first, azure: true }],
  ["on another port, with a CA in base64", { url: "https://[fd00::1]:8443/", ca: btoa(first) }],
  ["in the cluster, with cert-manager", { image }],
  ["in a namespace that YAML takes for false", { image, namespace: "no", azure: true }],
  ["in a namespace that YAML takes for a number", { image, namespace: "123", url: "http://id.corp:80" }],
  [
    "with CAs of its own, as Windows saves them",
    { image, reviewer: false, ca: `\uFEFF# Ours\n${first}\n${second}`.replaceAll("\n", "\r\n") },
  ],
  ["with a CA on one line", { image, ca: first.replaceAll("\n", "\\n"), sidecarImage: "sidecar:2" }],
  [
    "with text that YAML, Helm or the kubelet could take for their own",
    {
      image,
      url: `${SERVICE_URL}/$(POD_IP)`,
      audience: ` $(POD_IP) $$ "a": 'b' #c \\n {{ .Values }} <no value> é `,
    },
  ],
])("renders what tokenferry k8s manifests prints: %s", async (_, given) => {
  const { url = SERVICE_URL, namespace = "tokenferry", reviewer = true } = given;
  const { image, azure, ca, audience, sidecarImage } = given;
  const flags = Object.entries({
    url,
    namespace,
    image,
    audience,
    azure,
    "in-cluster": Boolean(image),
    "no-reviewer": !reviewer,
    "sidecar-image": sidecarImage,
    "ca-file": ca && "-",
  }).flatMap(([flag, value]) => (value ? [value === true ? `--${flag}` : `--${flag}=${value}`] : []));
  const webhook = { ...ON, inCluster: Boolean(image), azure, sidecarImage, ca: image && ca };
  const values = {
    url,
    image,
    audience,
    webhook,
    reviewer: { enabled: reviewer },
    ca: image ? undefined : ca,
  };

  const [printed, rendered] = await Promise.all([
    succeeds(runCli(["k8s", "manifests", ...flags], { input: ca })).then(objectsIn),
    render(values, namespace),
  ]);
  // Helm keeps its record of a release in the namespace, so a chart cannot make it.
  delete printed[`Namespace ${namespace}`];
  expect(printed).toHaveProperty(["MutatingWebhookConfiguration tokenferry"]);
  expect(Object.keys(rendered).sort()).toEqual(Object.keys(printed).sort());
  for (const [name, object] of Object.entries(rendered))
    expect(withoutHelmLabels(object), name).toEqual(printed[name]);
});
