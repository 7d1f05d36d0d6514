import { expect, it } from "vitest";
import { GOOGLE_ADMIN, playGoogle } from "../../support/clouds/google.ts";
import { fails, openManual, succeeds } from "./manual.ts";

it("gcloud sets up the trust, and gcloud and google-auth get in, as the page says", async () => {
  const { steps, admin, job, play, service } = await openManual("use/reach-google-cloud", "public");
  const google = playGoogle(service);
  await play(google.hosts);
  const asAdmin = { CLOUDSDK_AUTH_ACCESS_TOKEN: GOOGLE_ADMIN };
  expect(steps).toHaveLength(5);
  const [create, write, run, byExec, byExecutable] = steps;
  const trust = write + run;
  expect(await admin(create)).toMatchObject({ code: 0, stderr: "" });
  await succeeds(admin(trust, asAdmin));

  const ledger = await job("github");
  expect(await succeeds(ledger(byExec))).toBe("acme-ledger");
  expect(await succeeds(ledger(byExecutable))).toBe("acme-ledger");
  const python = byExecutable.slice(byExecutable.indexOf("python3"));
  expect(await succeeds(ledger(byExec.replace(/gcloud.*\n/, python)))).toBe("acme-ledger");
  expect(new Set(google.exchanges)).toEqual(new Set(["github:acme/ledger"]));

  const billing = await job("github", { repository: "acme/billing" });
  expect(await fails(billing(byExec))).toMatch(/PERMISSION_DENIED|does not have permission/);
  // Without a subject, it is for all of the method's workloads. The pool and the provider are there by now.
  await succeeds(admin("tokenferry app-connections setup google --for google | sh", asAdmin));
  expect(await succeeds(billing(byExec))).toBe("acme-ledger");
  const ofStaging =
    "tokenferry app-connections setup google --for google | sed s/^ISSUER=.*/ISSUER=other/ | sh";
  expect(await fails(admin(ofStaging, asAdmin))).toContain("trusts another issuer");

  const tooLong = await job("github", { repository: `acme/${"x".repeat(120)}` });
  expect(await fails(tooLong(byExecutable))).toContain("127 bytes");
  const stranger = await job("github", { repository_owner_id: "12" });
  expect(await fails(stranger(byExecutable))).toContain("Login refused");
}, 180_000);
