import { expect, it, vi } from "vitest";
import { createDpopKey, GRANTS } from "../../support/oauth.ts";
import { tlsFetch } from "../../support/tls-fetch.ts";
import { PATIENTLY, startCluster } from "../cluster/control-plane.ts";
import { fails, openManual, succeeds } from "./manual.ts";

it("kubectl gets RBAC-checked answers from kube-apiserver, as the page says", async () => {
  const manual = await openManual("use/reach-kubernetes", "tls");
  const { steps, admin, job, logins, service, github, ca } = manual;
  expect(steps).toHaveLength(4);
  const [create, write, run, call] = steps;
  const trust = write + run;
  const cluster = await startCluster(manual, ["clusterrole-aggregation"]);
  // That controller fills the built-in role "view".
  await vi.waitFor(
    async () => expect(await succeeds(admin("kubectl get clusterrole view -o json"))).toContain("configmaps"),
    PATIENTLY,
  );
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
