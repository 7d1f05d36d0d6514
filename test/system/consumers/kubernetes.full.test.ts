import { generateKeyPairSync } from "node:crypto";
import { expect, it, vi } from "vitest";
import { fileWith } from "../../support/client-world.ts";
import { createDpopKey, GRANTS } from "../../support/oauth.ts";
import { tlsFetch } from "../../support/tls-fetch.ts";
import { fails, freePort, openManual, succeeds } from "./manual.ts";

const PATIENTLY = { timeout: 90_000, interval: 500 };

/** A cluster with no nodes. `restart` gives its API server more flags. */
async function startCluster({ start, admin, tls }) {
  const [etcd, peer, port] = [await freePort(), await freePort(), await freePort()];
  const [client, peers] = [etcd, peer].map((each) => `http://127.0.0.1:${each}`);
  start("etcd", [
    `--listen-client-urls=${client}`,
    `--advertise-client-urls=${client}`,
    `--listen-peer-urls=${peers}`,
    `--initial-advertise-peer-urls=${peers}`,
    `--initial-cluster=default=${peers}`,
  ]);
  const { privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });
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
    "--service-account-issuer=https://kubernetes.default.svc",
    `--service-account-key-file=${accountKey}`,
    `--service-account-signing-key-file=${accountKey}`,
    `--token-auth-file=${fileWith(`${rootToken},root,root,system:masters\n`)}`,
  ];
  await succeeds(
    admin(`kubectl config set-cluster test --server=https://127.0.0.1:${port}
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
  // It fills the built-in role "view".
  start("sh", [
    "-c",
    "exec kube-controller-manager --kubeconfig=$HOME/.kube/config --controllers=clusterrole-aggregation --secure-port=0 --leader-elect=false",
  ]);
  await vi.waitFor(
    async () => expect(await succeeds(admin("kubectl get clusterrole view -o json"))).toContain("configmaps"),
    PATIENTLY,
  );
  return { restart };
}

it("kubectl gets RBAC-checked answers from kube-apiserver, as the page says", async () => {
  const manual = await openManual("kubernetes", "tls");
  const { steps, admin, job, logins, service, github, ca } = manual;
  expect(steps).toHaveLength(3);
  const [create, trust, call] = steps;
  const cluster = await startCluster(manual);
  await succeeds(admin(`${create}\n${trust}\nkubectl create configmap settings`));
  await cluster.restart("--authentication-config=authentication.json");

  const ledger = await job("github");
  // The API server takes some seconds to fetch our keys.
  expect(await vi.waitFor(() => succeeds(ledger(call)), PATIENTLY)).toMatch(/^settings /m);
  const whoami = "kubectl auth whoami -o jsonpath={.status.userInfo.username}";
  expect(await succeeds(ledger(whoami))).toBe("tokenferry:github:acme/ledger");
  expect(await fails(ledger("kubectl delete configmap settings"))).toContain("Forbidden");
  expect(await fails(ledger("kubectl get configmaps -n kube-system"))).toContain("Forbidden");
  expect(logins()).toBe(1);

  const billing = await job("github", { repository: "acme/billing" });
  expect(await fails(billing("kubectl get configmaps"))).toContain(
    'User "tokenferry:github:acme/billing" cannot list',
  );
  const stranger = await job("github", { repository_owner_id: "12" });
  expect(await fails(stranger("kubectl get configmaps"))).toContain("Login refused");

  // The API server cannot check a binding, so the printed configuration refuses a token that has one.
  const { client_id, audience } = JSON.parse(await succeeds(admin("tokenferry methods get github --json")));
  const url = `${service.issuer}/oauth/token`;
  async function kubectlWith(headers) {
    const body = new URLSearchParams({
      ...GRANTS.bearer(await github.token(audience)),
      client_id,
    }).toString();
    const form = { "content-type": "application/x-www-form-urlencoded", ...headers };
    const reply = await tlsFetch({ ca: ca.pem })(url, { method: "POST", headers: form, body });
    return admin(`kubectl --user=root --token=${(await reply.json()).access_token} get configmaps`);
  }
  await succeeds(kubectlWith({}));
  expect(await fails(kubectlWith({ dpop: await (await createDpopKey()).proof(url) }))).toContain(
    "must be logged in",
  );
}, 300_000);
