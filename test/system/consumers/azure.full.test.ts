import { expect, it } from "vitest";
import { APP_ID, OWNER, playEntra, TENANT } from "../../support/clouds/entra.ts";
import { fails, openManual, succeeds } from "./manual.ts";

async function setUp(algorithm: string) {
  const manual = await openManual("use/reach-azure", "public", { algorithm });
  const entra = playEntra(manual.service);
  await manual.play(entra.hosts);
  expect(manual.steps).toHaveLength(4);
  return { ...manual, entra };
}

it("az adds the credential and azure-identity gets a token, as the page says, and the default format is refused", async () => {
  const { steps, admin, job, entra } = await setUp("RS256");
  const [create, write, run, call] = steps;
  const trust = write + run;
  expect(await admin(create)).toMatchObject({ code: 0, stderr: "" });
  await succeeds(
    admin(
      `az login --service-principal -u ${OWNER.id} -p ${OWNER.secret} -t ${TENANT} --allow-no-subscriptions`,
    ),
  );
  await succeeds(admin(trust));
  expect(call).toContain(APP_ID);

  const workload = await job("ledger-azure");
  expect(await succeeds(workload(call))).toMatch(/^Valid until \d+$/);
  expect(entra.signIns).toEqual([{ subject: "team:ledger", scope: "https://management.azure.com/.default" }]);

  const { stderr } = await admin("tokenferry app-connections update azure --token-format access_token");
  expect(stderr).toContain("AADSTS5002727");
  expect(await fails(workload(call))).toContain("AADSTS5002727");
}, 180_000);

it("with the default key the page's first step warns, and Entra refuses the token", async () => {
  const { steps, admin, job, entra, service } = await setUp("ES256");
  expect((await admin(steps[0])).stderr).toContain("Entra takes only RS256");
  entra.credentials.push({
    issuer: service.issuer,
    subject: "team:ledger",
    audiences: ["api://AzureADTokenExchange"],
  });
  expect(await fails((await job("ledger-azure"))(steps[3]))).toContain("AADSTS700027");
});
