import { join } from "node:path";
import { expect, it, onTestFinished, vi } from "vitest";
import { createSigningKey } from "../../../cli/demo/stand-ins/signing-keys.ts";
import { environmentFor } from "../../../infra/aws/environment.ts";
import { statementsFor } from "../../../infra/aws/permissions.ts";
import { buildLambdas } from "../../../scripts/build-lambda.ts";
import { scratchDir } from "../../support/cli.ts";
import { pemOf, publishedJwk } from "../../support/cluster-keys.ts";
import { routeFor, toEvent, toResponse } from "../../support/lambda/gateway.ts";
import { startInstance } from "../../support/lambda/instance.ts";
import { forThisTest } from "../../support/lifetime.ts";
import { AZURE_PREFIX, admitThrough, envOf, labelledPod, SERVICE_URL } from "../../support/pods.ts";
import { startWorker } from "../../support/worker.ts";

async function expectWebhook(send, issuer: string, logs) {
  const own = await admitThrough(send, labelledPod());
  expect(envOf(own.pod.spec.containers[0])).toMatchObject({
    TOKENFERRY_URL: issuer,
    TOKENFERRY_AUDIENCE: issuer,
  });
  const azure = await admitThrough(send, labelledPod({ prefix: AZURE_PREFIX }), {
    path: "/k8s/mutate/azure",
  });
  expect(envOf(azure.pod.spec.containers[0]).AZURE_AUTHORITY_HOST).toBe(`${issuer}/`);

  const outcomes = async () =>
    (await logs()).filter(({ event }) => event === "webhook").map(({ outcome }) => outcome);
  await vi.waitFor(async () => expect(await outcomes()).toEqual(["patched", "patched"]), { timeout: 20_000 });
}

it("has a Lambda of its own, with no rights, no secret and no code for the store or KMS", async () => {
  const { lambda } = routeFor("POST", "/k8s/mutate");
  expect([lambda.name, routeFor("POST", "/k8s/mutate/azure").lambda.name]).toEqual(["webhook", "webhook"]);
  expect(statementsFor(lambda.role, { table: ["table"], "signing keys": ["key"] })).toEqual([]);
  const env = environmentFor(lambda.role, { issuer: SERVICE_URL, secret: "secret", table: "table" });
  expect(env).toEqual({ TOKENFERRY_ISSUER: SERVICE_URL });

  const directory = scratchDir();
  const { webhook } = await buildLambdas(directory);
  const sources = Object.values(webhook.outputs).flatMap(({ inputs }) =>
    Object.keys(inputs).filter((path) => inputs[path].bytesInOutput > 0),
  );
  expect(
    sources.filter((path) =>
      /shared\/(store|signing|admin)\/|aws-call|signing-key|token-id|aws4fetch/.test(path),
    ),
  ).toEqual([]);

  const logs = [];
  const instance = startInstance(join(directory, "webhook/index.mjs"), env, (entry) => logs.push(entry));
  onTestFinished(instance.stop);
  const send = async (path, init) =>
    toResponse(await instance.invoke(await toEvent(new Request(SERVICE_URL + path, init))));
  await expectWebhook(send, SERVICE_URL, () => logs);
});

it("is a route of the Worker, whose WebCrypto also derives Kubernetes' kid", {
  timeout: 180_000,
}, async () => {
  const worker = await forThisTest(startWorker());
  await expectWebhook((path, init) => fetch(worker.url + path, init), worker.issuer, worker.logs);

  const [rsa, ec] = await Promise.all(["RS256", "ES384"].map(createSigningKey));
  const public_keys = pemOf(rsa.publicKey, "pkcs1") + pemOf(ec.publicKey);
  await worker.client.admin("POST", "/cluster-issuers", { name: "lab", public_keys });
  expect((await worker.client.send("/issuers/lab/openid/v1/jwks")).body).toEqual({
    keys: [publishedJwk(rsa.publicKey, "RS256"), publishedJwk(ec.publicKey, "ES384")],
  });
});
