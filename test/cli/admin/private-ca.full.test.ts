import { expect, it } from "vitest";
import { startOidcIssuer } from "../../../cli/demo/stand-ins/oidc.ts";
import { adminCli } from "../../support/admin-cli.ts";
import { createCa } from "../../support/certificates.ts";
import { startWorld } from "../../support/provider-world.ts";
import { methodFor, oidc } from "../../support/workloads.ts";

it("takes an issuer's CA by a flag, keeps it through export and apply, and warns of its end in check", async () => {
  const ca = await createCa();
  const world = await startWorld({ oidc: startOidcIssuer }, { tls: await ca.issueServerCertificate() });
  const { id } = await methodFor(world, oidc);
  const run = adminCli(world.service);
  run.save("ca.pem", ca.pem.replaceAll("\n", "\r\n"));
  expect((await run(`methods update ${id} --ca-cert-pem-file ca.pem`)).code).toBe(0);
  run.save("config.yaml", (await run("export")).stdout);
  await world.client.admin("PATCH", `/methods/${id}`, { config: { ca_cert_pem: null } });
  expect((await run("apply -f config.yaml")).code).toBe(0);

  const { code, stdout, stderr } = await run(`methods check ${id}`);
  expect([code, stdout + stderr]).toEqual([0, expect.stringContaining("Its CA expires at")]);
});
