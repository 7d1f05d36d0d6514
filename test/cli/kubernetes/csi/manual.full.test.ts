import { createRemoteJWKSet, jwtVerify } from "jose";
import { expect, it, vi } from "vitest";
import { secretsApi } from "../../../../examples/secrets-api.ts";
import { shellQuoted } from "../../../../shared/util/text.ts";
import { fileWith, serve } from "../../../support/client-world.ts";
import { blockWith, PATIENTLY, startCluster } from "../../../system/cluster/control-plane.ts";
import { fails, openManual, succeeds } from "../../../system/consumers/manual.ts";
import { mountRequest, PROTO_DIR, spawnProvider } from "./driver.ts";

// The command, the service, the example API, kube-apiserver and grpcurl are real. Neither a kubelet nor the driver
// runs, so the test asks for each pod's token and builds its request as they would.

const CLUSTER_ISSUER = "https://oidc.cluster.example";
const AUDIENCE = "urn:example:secrets";
const GROUP = "secrets-store.csi.x-k8s.io";

/** A stand-in for the driver's own definition. Like that one, it takes only strings as parameters. */
function defineClass(cluster) {
  const [text, object] = [{ type: "string" }, (more) => ({ type: "object", ...more })];
  const spec = object({ properties: { provider: text, parameters: object({ additionalProperties: text }) } });
  return cluster.defineKind(
    GROUP,
    "SecretProviderClass",
    "secretproviderclasses",
    object({ properties: { spec } }),
    {
      "api-approved.kubernetes.io": "unapproved",
    },
  );
}

it("grpcurl mounts a token and a secret as the page says, sees both rotate, and is refused for another namespace", async () => {
  // A managed cluster publishes its keys under its issuer.
  const publishKeys = async ({ url }) => {
    const { body } = await cluster.api("GET", new URL(url).pathname);
    return Response.json(body.keys ? body : { ...body, jwks_uri: `${CLUSTER_ISSUER}/openid/v1/jwks` });
  };
  const manual = await openManual("log-in/pods/csi-driver", "http", {
    hosts: { [CLUSTER_ISSUER]: publishKeys },
  });
  const { admin, service } = manual;
  const secrets = new Map([["db-password", "hunter2"]]);
  const api = await serve(secretsApi(secrets, { issuer: service.issuer, audience: AUDIENCE }).fetch);
  manual.set({ SECRETS_URL: `${api.url}/secrets` });
  const [cluster, provider] = await Promise.all([
    startCluster(manual, ["serviceaccount"], () => CLUSTER_ISSUER),
    spawnProvider(["--url", service.url, "--secrets-url", `${api.url}/secrets`]),
  ]);
  await defineClass(cluster);
  const classPath = `/apis/${GROUP}/v1/namespaces/ledger/secretproviderclasses`;
  await vi.waitFor(async () => expect((await cluster.api("GET", classPath)).status).toBe(200), PATIENTLY);
  await succeeds(
    admin(
      ["serviceaccount create", "kind: SecretProviderClass"]
        .map((text) => blockWith(manual, text))
        .join("\n"),
    ),
  );

  const pod = (await cluster.api("GET", "/api/v1/namespaces/ledger/pods/ledger-api")).body;
  const { volumeAttributes } = pod.spec.volumes.find(({ csi }) => csi).csi;
  const { spec } = (await cluster.api("GET", `${classPath}/${volumeAttributes.secretProviderClass}`)).body;
  expect(provider.socket).toMatch(new RegExp(`/${spec.provider}\\.sock$`));

  const tokenOf = (each) => cluster.tokenFor(each, { audiences: [service.url] });
  function grpcurl(metadata, token: string) {
    const request = mountRequest(
      metadata,
      { [service.url]: token },
      { ...spec.parameters, ...volumeAttributes },
    );
    return admin(`grpcurl -plaintext -authority localhost -import-path ${shellQuoted(PROTO_DIR)} -proto provider.proto -d @ \
      unix://${provider.socket} v1alpha1.CSIDriverProvider/Mount < ${fileWith(JSON.stringify(request))}`);
  }
  const podToken = await tokenOf(pod);
  async function mount() {
    const { files, objectVersion } = JSON.parse(await succeeds(grpcurl(pod.metadata, podToken)));
    expect(files.map(({ path, mode }) => [path, mode])).toEqual([
      ["token", 0o644],
      ["db-password", 0o644],
    ]);
    const [token, secret] = files.map(({ contents }) => atob(contents));
    return { token, secret, versions: objectVersion.map(({ version }) => version) };
  }

  // A token is reused while it has 5 minutes left, so one of these is due after 3 seconds.
  const [method] = JSON.parse(await succeeds(admin("tokenferry methods list --json")));
  expect(
    (await service.client.admin("PATCH", `/methods/${method.id}`, { token_ttl_seconds: 303 })).status,
  ).toBe(200);
  const first = await mount();
  expect(await mount()).toEqual(first);
  expect([first.secret, manual.logins()]).toEqual(["hunter2", 1]);

  secrets.set("db-password", "hunter3");
  const rotated = await vi.waitFor(
    async () => {
      const next = await mount();
      expect(next.token).not.toBe(first.token);
      return next;
    },
    { timeout: 15_000, interval: 500 },
  );
  expect([rotated.secret, manual.logins()]).toEqual(["hunter3", 2]);
  expect(new Set([...first.versions, ...rotated.versions]).size).toBe(4);
  const keys = createRemoteJWKSet(new URL(`${service.url}/.well-known/jwks.json`));
  for (const { token } of [first, rotated])
    expect((await jwtVerify(token, keys, { audience: AUDIENCE })).payload.workload.pod_uid).toBe(
      pod.metadata.uid,
    );

  // The page's last command, with this shell as the container.
  const [, inPod] = blockWith(manual, "Authorization: Bearer").split(" -- ");
  expect(
    JSON.parse(await succeeds(admin(inPod.replace("/mnt/tokenferry/token", fileWith(rotated.token))))),
  ).toEqual({
    value: "hunter3",
    for: "system:serviceaccount:ledger:ledger-api",
  });

  // The same account name, pod and parameters, in another namespace.
  await cluster.create("/api/v1/namespaces", { metadata: { name: "billing" } });
  await cluster.create("/api/v1/namespaces/billing/serviceaccounts", { metadata: { name: "ledger-api" } });
  const stranger = await cluster.create("/api/v1/namespaces/billing/pods", {
    metadata: { name: "ledger-api" },
    spec: pod.spec,
  });
  const [strangersToken, secretsServed] = [await tokenOf(stranger), api.requests.length];
  expect(await fails(grpcurl(stranger.metadata, strangersToken))).toMatch(
    /Code: PermissionDenied\s+Message: Login refused/,
  );
  expect(service.logs().findLast(({ event }) => event === "login").reason).toBe("namespace_not_allowed");
  expect(await fails(grpcurl(pod.metadata, strangersToken))).toContain("Code: Unauthenticated");
  expect(api.requests).toHaveLength(secretsServed);

  const metrics = await (await fetch(`${provider.statusUrl}/metrics`)).text();
  expect(metrics).toContain('tokenferry_csi_mounts_total{outcome="permission_denied"} 1\n');
  provider.child.kill("SIGTERM");
  const { code, stdout, stderr } = await provider.ended;
  expect(code).toBe(0);
  expect(stdout).toContain('"namespace":"billing"');
  expect(stdout + stderr).not.toMatch(/eyJ|hunter/);
}, 120_000);
