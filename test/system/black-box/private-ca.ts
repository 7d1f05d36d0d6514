import { expect, it } from "vitest";
import { startKubernetes } from "../../../cli/demo/stand-ins/kubernetes.ts";
import { createCa } from "../../support/certificates.ts";
import { forThisTest } from "../../support/lifetime.ts";
import { k8sByKeys, k8sByReview, methodFor } from "../../support/workloads.ts";

export function privateCa(world, capabilities) {
  if (!capabilities.privateCa) {
    it("is refused on save, with the alternatives", async () => {
      const config = { ...k8sByReview.config(world), ca_cert_pem: (await createCa()).pem };
      const { status, body } = await world.client.saveMethod("k8s_sa", config);
      expect(status).toBe(400);
      expect(body.message).toMatch(/^config\.ca_cert_pem: .*jwks/);
    });
    return;
  }

  async function startCluster(altName = undefined) {
    const ca = await createCa();
    const kubernetes = await forThisTest(startKubernetes({ tls: await ca.issueServerCertificate(altName) }));
    const cluster = { ...world, kubernetes };
    const verdict = async (workload, ca_cert_pem) =>
      world.client.verdict(
        await methodFor(cluster, workload, { ca_cert_pem }),
        await workload.credential(cluster),
      );
    return { ca, kubernetes, verdict };
  }

  for (const [workload, outage] of [
    [k8sByReview, "503 cluster_unavailable"],
    [k8sByKeys, "503 issuer_unavailable"],
  ]) {
    it(`${workload.name} trusts the CA for that method alone`, async () => {
      const { ca, kubernetes, verdict } = await startCluster();
      expect(await verdict(workload, ca.pem)).toBe("200");

      // Neither a kept-alive connection nor cached keys may carry that trust over to another method.
      const calls = kubernetes.requests.length;
      expect(await verdict(workload, undefined)).toBe(outage);
      expect(await verdict(workload, (await createCa()).pem)).toBe(outage);
      expect(kubernetes.requests).toHaveLength(calls);
    });
  }

  it("finds the CA among several certificates", async () => {
    const { ca, verdict } = await startCluster();
    expect(await verdict(k8sByReview, `${(await createCa("retired")).pem}\n${ca.pem}\n`)).toBe("200");
  });

  it("sends nothing to a server whose certificate names another host", async () => {
    const { ca, kubernetes, verdict } = await startCluster({ type: "dns", value: "other.example" });
    expect(await verdict(k8sByReview, ca.pem)).toBe("503 cluster_unavailable");
    expect(kubernetes.requests).toEqual([]);
  });
}
