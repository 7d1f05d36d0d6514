import { decodeJwt } from "jose";
import { expect, it, vi } from "vitest";
import { codeIn } from "../../docs/pages.ts";
import { fileWith } from "../../support/client-world.ts";
import { labelledPod } from "../../support/pods.ts";
import { tlsFetch } from "../../support/tls-fetch.ts";
import { openManual, succeeds } from "../consumers/manual.ts";
import { blockWith, PATIENTLY, startCluster } from "./control-plane.ts";

// The real API server signs and reviews the tokens. No kubelet runs, so the test asks for them as one would.

/** `verdict` is a login's status, and the reason that admins see. */
function loginsAt({ service, ca }, { url }, app_connection_id: number) {
  const post = (path: string, body, headers = {}) =>
    tlsFetch({ ca: ca.pem })(`${service.url}/workload-identity/${path}`, {
      method: "POST",
      headers,
      body: JSON.stringify(body),
    });

  async function method(config) {
    const rules = { allowed_namespaces: ["ledger"], allowed_sa_names: ["ledger-api"] };
    const reply = await post(
      "methods",
      {
        name: crypto.randomUUID(),
        type: "k8s_sa",
        app_connection_id,
        config: { issuer: url, ca_cert_pem: ca.pem, ...rules, ...config },
      },
      { authorization: `Bearer ${service.adminToken}` },
    );
    const body = await reply.json();
    expect(reply.status, body.message).toBe(201);
    return body.id;
  }

  async function verdict(method_id: number, k8s_token: string) {
    const { status } = await post("login", { method_id, k8s_token });
    const { reason } = service.logs().findLast(({ event }) => event === "login");
    return reason ? `${status} ${reason}` : String(status);
  }
  /** The API server caches a good token for 10 seconds, and learns of a new role in a moment. */
  const becomes = (expected: string, id: number, token: string) =>
    vi.waitFor(async () => expect(await verdict(id, token)).toBe(expected), PATIENTLY);
  return { method, verdict, becomes };
}

it("pods log in by kube-apiserver's TokenReview and by its keys, as the page says", async () => {
  const manual = await openManual("log-in/from-kubernetes", "tls");
  const { admin, service, ca } = manual;
  const cluster = await startCluster(manual, ["serviceaccount-token"], (url) => url);
  const setUp = [
    ...["create serviceaccount reviewer", "CLUSTER_CA=", "tokenferry apply"].map((text) =>
      blockWith(manual, text),
    ),
    ...codeIn("docs/log-in/kubernetes-without-tokenreview.md", "sh"),
  ];
  await succeeds(admin(setUp.join("\n")));
  const named = async (name: string) =>
    JSON.parse(await succeeds(admin(`tokenferry methods get ${name} --json`)));
  const { id: BY_REVIEW, client_id, app_connection_id } = await named("ledger-k8s");
  const { id: BY_PASTED_KEYS } = await named("ledger-k8s-offline");
  const { method, verdict, becomes } = loginsAt(manual, cluster, app_connection_id);

  const createPod = blockWith(manual, "kind: Pod").replace(/(?<=TOKENFERRY_CLIENT_ID=)\S+/, client_id);
  const withoutPod = blockWith(manual, "--token-file");
  const printed = await succeeds(admin(`${createPod}\n${withoutPod}`, { IMAGE: "tokenferry" }));
  expect(decodeJwt(printed.split("\n").at(-1)).workload.subject).toBe(
    "system:serviceaccount:ledger:ledger-api",
  );

  // The pod's own variables, with its projected file in a scratch folder.
  const pod = (await cluster.api("GET", "/api/v1/namespaces/ledger/pods/ledger-api")).body;
  const token = await cluster.tokenFor(pod);
  const [{ env, volumeMounts }] = pod.spec.containers;
  const ofPod = Object.fromEntries(env.map(({ name, value }) => [name, value]));
  expect(ofPod.TOKENFERRY_TOKEN_FILE).toBe(
    `${volumeMounts[0].mountPath}/${pod.spec.volumes[0].projected.sources[0].serviceAccountToken.path}`,
  );
  const inPod = (script: string) =>
    succeeds(admin(script, { ...ofPod, TOKENFERRY_TOKEN_FILE: fileWith(token) }));
  const byCommand = await inPod(blockWith(manual, "exec ledger-api").split(" -- ")[1]);
  const byCurl = JSON.parse(await inPod(blockWith(manual, "k8s_token"))).cv_jwt;
  for (const issued of [byCommand, byCurl]) {
    expect(decodeJwt(issued).workload).toMatchObject({
      subject: "system:serviceaccount:ledger:ledger-api",
      pod: "ledger-api",
      pod_uid: pod.metadata.uid,
    });
  }
  expect(await verdict(BY_PASTED_KEYS, token)).toBe("200");
  for (const audiences of [[], ["https://other.example"]])
    expect(await verdict(BY_REVIEW, await cluster.tokenFor(pod, { audiences }))).toBe("401 wrong_audience");
  const ofAnother = await cluster.tokenFor(pod, { expirationSeconds: 700 });
  const forged = token.replace(/[^.]+$/, ofAnother.split(".")[2]);
  expect(await verdict(BY_REVIEW, forged)).toBe("401 token_review_denied");

  // The manifests for the service's own webhook, whose reviewer has a narrower role than the page's.
  await succeeds(
    admin(`tokenferry k8s manifests --ca-file ${fileWith(ca.pem)} | kubectl apply -f -
    kubectl delete clusterrolebinding tokenferry-reviewer`),
  );
  const labelled = await vi.waitFor(async () => {
    const given = labelledPod({ serviceAccountName: "ledger-api" });
    given.metadata = { ...given.metadata, name: undefined, generateName: "labelled-" };
    const created = await cluster.create("/api/v1/namespaces/ledger/pods", given);
    expect(created.spec.volumes.map(({ name }) => name)).toContain("tokenferry-token");
    return created;
  }, PATIENTLY);
  const ofLabelled = await cluster.tokenFor(labelled);
  expect(await verdict(BY_REVIEW, ofLabelled)).toBe("200");

  // The cluster's discovery takes any account's token, and is closed to others.
  const anyAccount = await succeeds(admin("kubectl -n ledger create token ledger-api"));
  const byDiscovery = await method({ validation: "jwks", reviewer_token: anyAccount });
  expect(await verdict(await method({ validation: "jwks" }), token)).toBe("503 issuer_unavailable");
  expect(await verdict(byDiscovery, token)).toBe("200");
  const keysOf = async (command: string) => JSON.parse(await succeeds(admin(command))).keys;
  expect(await keysOf(`tokenferry jwks --public-keys ${fileWith(cluster.publicKey)}`)).toEqual(
    await keysOf("kubectl get --raw /openid/v1/jwks"),
  );

  // A token can review itself only if it is for the API server too, and its account has the right.
  const bySelf = await method({});
  const forBoth = await cluster.tokenFor(labelled, { audiences: [service.issuer, cluster.url] });
  expect(await verdict(bySelf, ofLabelled)).toBe("401 self_review_rejected");
  expect(await verdict(bySelf, forBoth)).toBe("503 reviewer_forbidden");
  await succeeds(
    admin(
      "kubectl create clusterrolebinding self --clusterrole=system:auth-delegator --serviceaccount=ledger:ledger-api",
    ),
  );
  await becomes("200", bySelf, forBoth);

  await cluster.api("DELETE", "/api/v1/namespaces/ledger/pods/ledger-api");
  await becomes("401 token_review_denied", BY_REVIEW, token);
  expect(await verdict(byDiscovery, token)).toBe("200");

  await succeeds(admin("kubectl delete clusterrolebinding tokenferry-token-review"));
  await becomes("503 reviewer_forbidden", BY_REVIEW, ofLabelled);
  await succeeds(admin("kubectl -n tokenferry delete secret reviewer"));
  await becomes("503 reviewer_unauthorized", BY_REVIEW, ofLabelled);
}, 240_000);
