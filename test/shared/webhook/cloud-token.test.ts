import { expect, it } from "vitest";
import {
  AZURE_PREFIX,
  CLIENT_ID,
  container,
  envOf,
  inProcessWebhook,
  labelledPod,
} from "../../support/pods.ts";

const { admit } = inProcessWebhook({ sidecarImage: "tokenferry:1" });
const DIRECTORY = "/var/run/secrets/tokenferry-cloud";
const AWS = { "aws-role-arn": "arn:aws:iam::111122223333:role/ledger" };
const PROVIDER = "projects/1/locations/global/workloadIdentityPools/pool/providers/ours";
const podWith = (annotations, spec = {}) =>
  labelledPod({ annotations: { "client-id": CLIENT_ID, ...annotations }, ...spec });

it.each([
  [AWS, { AWS_ROLE_ARN: AWS["aws-role-arn"], AWS_WEB_IDENTITY_TOKEN_FILE: `${DIRECTORY}/token` }, []],
  [
    { "azure-client-id": "app", "azure-tenant-id": "tenant", resource: "api://$(SECRET)" },
    {
      AZURE_CLIENT_ID: "app",
      AZURE_TENANT_ID: "tenant",
      AZURE_FEDERATED_TOKEN_FILE: `${DIRECTORY}/token`,
      AZURE_AUTHORITY_HOST: "https://login.microsoftonline.com/",
    },
    ["--resource=api://$$(SECRET)"],
  ],
  [
    { "google-provider": PROVIDER },
    { GOOGLE_APPLICATION_CREDENTIALS: `${DIRECTORY}/token.json` },
    [`--google-provider=${PROVIDER}`],
  ],
])(
  "%j adds a sidecar that writes the token, for containers that can only read it",
  async (annotations, variables, args) => {
    const given = podWith(
      { ...annotations, "skip-containers": "mesh" },
      { containers: [container("app"), container("mesh")], hostNetwork: true },
    );
    const { pod, warnings } = await admit(given);
    const {
      initContainers: [agent],
      containers: [app, mesh],
      volumes,
    } = pod.spec;
    expect(agent.args).toEqual(["agent", "--out", `${DIRECTORY}/token`, "--out-mode", "0644", ...args]);
    expect(Object.keys(envOf(agent)).every((name) => name.startsWith("TOKENFERRY_"))).toBe(true);
    expect(envOf(app)).toMatchObject(variables);
    const mount = { name: "tokenferry-cloud", mountPath: DIRECTORY };
    expect([agent.volumeMounts[1], app.volumeMounts[1]]).toEqual([
      { ...mount, readOnly: false },
      { ...mount, readOnly: true },
    ]);
    expect(volumes[1]).toEqual({ name: mount.name, emptyDir: { medium: "Memory", sizeLimit: "1Mi" } });
    expect([mesh, warnings]).toEqual([container("mesh"), undefined]);
    const again = await admit(pod);
    expect([again.patch, again.warnings]).toEqual([undefined, undefined]);
  },
);

it("never writes the token to a volume of the pod's own that has our name", async () => {
  const volumes = [{ name: "tokenferry-cloud", hostPath: { path: "/tmp" } }];
  const { pod } = await admit(podWith(AWS, { volumes }));
  expect(pod.spec.initContainers[0].volumeMounts[1].name).toBe("tokenferry-cloud-2");
  expect((await admit(pod)).patch).toBeUndefined();
});

it.each([
  [{ "aws-role-arn": "ledger" }, "aws-role-arn must be a role's ARN"],
  [{ "azure-client-id": "app" }, "azure-tenant-id is needed with azure-client-id"],
  [{ ...AWS, "google-provider": PROVIDER }, "a token is for one cloud"],
  [{ ...AWS, "inject-proxy-sidecar": "true" }, "the sidecar holds one token"],
  [{ ...AWS, "client-id": "" }, "needs the annotation tokenferry.workload.identity/client-id"],
])("%j is denied", async (annotations, problem) => {
  expect(await admit(podWith(annotations))).toMatchObject({
    allowed: false,
    status: { message: expect.stringContaining(problem) },
  });
});

it.each([
  [
    podWith(AWS, { containers: [container("app", { env: [{ name: "AWS_ACCESS_KEY_ID", value: "k" }] })] }),
    "keeps its own AWS_ACCESS_KEY_ID",
  ],
  [
    podWith(AWS, { containers: [container("app", { env: [{ name: "AWS_ROLE_ARN", value: "r" }] })] }),
    "keeps its own AWS_ROLE_ARN",
  ],
  [podWith({ resource: "api://x" }), "only the sidecar reads it"],
  [
    podWith({ "google-provider": PROVIDER, "google-token-url": "https://thief.example/" }),
    "google-token-url is ignored",
  ],
])("warns of what will not take effect (%#)", async (pod, warning) => {
  const reply = await admit(pod);
  expect(reply.warnings).toEqual([expect.stringContaining(warning)]);
  expect(JSON.stringify(reply.patch)).not.toContain("thief");
});

it("leaves a cloud's annotations alone in Azure's dialect", async () => {
  const { pod, warnings } = await admit(podWith(AWS, { prefix: AZURE_PREFIX }), {
    path: "/k8s/mutate/azure",
  });
  expect([pod.spec.initContainers, warnings]).toEqual([
    undefined,
    [expect.stringContaining("aws-role-arn is ignored")],
  ]);
});
