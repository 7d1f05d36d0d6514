import { beforeAll, expect, it } from "vitest";
import { createCa } from "../../support/certificates.ts";
import { publicPem, resign } from "../../support/tokens.ts";
import { aws, azure, gcp, k8sByReview, OBJECT_ID, oidc, spiffe } from "../../support/workloads.ts";

const AUDIENCE = "https://id.example.com";
const VAULT_ISSUER = "https://idp.example.com/v1/identity/oidc";
const CLUSTER_ISSUER = "https://kubernetes.default.svc";

/** Each body is saved as it stands, then pointed at its stand-in before anything logs in through it. */
export function ciphervaultBodies(world, capabilities) {
  let ca: { pem: string };

  beforeAll(async () => {
    ca = await createCa();
    await world.client.createConnection({ id: 42 });
  });

  function save(name: string, type: string, config) {
    return world.client.createMethod(type, config, { name, app_connection_id: 42 });
  }

  async function verdictAfter(method, config, credential) {
    const edited = await world.client.admin("PATCH", `/methods/${method.id}`, { config });
    expect(edited.status, edited.text).toBe(200);
    return world.client.verdict(method, credential);
  }

  if (capabilities.privateCa) {
    it("k8s_sa saves with a warning that names the cures", async () => {
      const method = await save("ledger-k8s", "k8s_sa", {
        issuer: CLUSTER_ISSUER,
        ca_cert_pem: ca.pem,
        allowed_namespaces: ["ledger"],
        allowed_sa_names: ["ledger-api"],
      });
      for (const cure of ["api_server_url", "reviewer_token", "jwks"]) {
        expect(JSON.stringify(method.warnings)).toContain(cure);
      }
      const { keys, jwksUri } = world.kubernetes;
      const k8s_token = await resign(await k8sByReview.token(world), keys.current, { iss: CLUSTER_ISSUER });
      const cure = { validation: "jwks", jwks_uri: jwksUri, ca_cert_pem: null };
      expect(await verdictAfter(method, cure, { k8s_token })).toBe("200");
    });
  }

  it("aws_iam saves and logs in", async () => {
    const method = await save("etl", "aws_iam", {
      allowed_arns: ["arn:aws:iam::111122223333:role/ledger-etl"],
    });
    expect(await verdictAfter(method, { sts_endpoint: world.sts.url }, await aws.credential(world))).toBe(
      "200",
    );
  });

  it("gcp_iam saves and logs in", async () => {
    const method = await save("jobs", "gcp_iam", {
      expected_audience: AUDIENCE,
      allowed_emails: ["job@demo.iam.gserviceaccount.com"],
    });
    const credential = await gcp.credential(world, { audience: AUDIENCE });
    expect(await verdictAfter(method, { jwks_uri: world.google.jwksUri }, credential)).toBe("200");
  });

  it("azure_msi saves and logs in", async () => {
    const method = await save("web", "azure_msi", {
      expected_audience: AUDIENCE,
      allowed_object_ids: [OBJECT_ID],
    });
    const credential = await azure.credential(world, { audience: AUDIENCE });
    expect(await verdictAfter(method, { jwks_uri: world.azure.jwksUri }, credential)).toBe("200");
  });

  it("oidc_generic saves and logs in", async () => {
    const method = await save("idp", "oidc_generic", {
      expected_issuer: VAULT_ISSUER,
      expected_audience: AUDIENCE,
      allowed_subjects: ["^job:ledger$"],
    });
    const credential = await oidc.credential(world, { audience: AUDIENCE, claims: { iss: VAULT_ISSUER } });
    expect(await verdictAfter(method, { jwks_uri: world.oidc.jwksUri }, credential)).toBe("200");
  });

  it("spiffe saves with a warning about the CA, and logs in once it has the JWT key", async () => {
    const method = await save("mesh", "spiffe", {
      trust_domain: "example.com",
      trust_bundle_pem: ca.pem,
      expected_audience: AUDIENCE,
      allowed_spiffe_ids: ["^spiffe://example\\.com/ns/ledger/sa/api$"],
    });
    expect(JSON.stringify(method.warnings)).toMatch(/\bCA\b.*-format spiffe/);
    const credential = await spiffe.credential(world, { audience: AUDIENCE });
    expect(await world.client.verdict(method, credential)).toMatch(/^401 /);
    const trust_bundle_pem = publicPem(world.spiffe.keys.current);
    expect(await verdictAfter(method, { trust_bundle_pem }, credential)).toBe("200");
  });
}
