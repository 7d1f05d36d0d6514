import { describe, expect, it } from "vitest";
import { startGoogle } from "../../../../cli/demo/stand-ins/google.ts";
import { advice, startWorld } from "../../../support/provider-world.ts";
import { gcp, methodFor } from "../../../support/workloads.ts";

describe("Google", () => {
  async function attempt(config, source: string) {
    const world = await startWorld({ google: startGoogle });
    return world.client.attempt(await methodFor(world, gcp, config), await gcp.credential(world, { source }));
  }

  const projectRule = {
    allowed_emails: undefined,
    custom_claim_rules: { "google.compute_engine.project_id": "demo" },
  };

  // Infisical/infisical#8148
  it.each([
    ["an email rule", {}],
    ["a project rule", projectRule],
  ])("%s fails when its claim is missing, with a hint about format=full", async (_name, config) => {
    expect((await attempt(config, "gce-full")).status).toBe(200);
    const refused = await attempt(config, "gce-standard");
    expect(refused.status).toBe(401);
    expect(advice(refused)).toContain("format=full");
  });

  it("Cloud Run passes an email rule, and fails a rule on the instance claims that it lacks", async () => {
    expect((await attempt({}, "cloud-run")).status).toBe(200);
    expect((await attempt(projectRule, "cloud-run")).log.reason).toBe("claim_not_allowed");
  });

  it("keys come from Google's JWKS URL by default", async () => {
    const world = await startWorld({ google: startGoogle });
    world.hosts["https://www.googleapis.com"] = world.google.handle;
    const method = await methodFor(world, gcp, { jwks_uri: undefined });
    expect(await world.client.verdict(method, await gcp.credential(world))).toBe("200");
  });
});
