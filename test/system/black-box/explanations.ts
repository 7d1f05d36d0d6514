import { randomUUID } from "node:crypto";
import { expect, it } from "vitest";
import { startOidcIssuer } from "../../../cli/demo/stand-ins/oidc.ts";
import { forThisTest } from "../../support/lifetime.ts";
import { tamper } from "../../support/tokens.ts";
import { aws, gcp, k8sByReview, methodFor, oidc, WORKLOADS } from "../../support/workloads.ts";

/** These run before the tables of spoiled credentials, whose flood of refusals is only sampled. */
export function explanations(world) {
  const admin = async (...call) => (await world.client.admin(...call)).body;
  const explain = (method, credential) => admin("POST", `/methods/${method.id}/explain`, credential);
  const failed = ({ checks }) => checks.filter(({ ok }) => !ok);

  it("keeps a refusal for the admin, by its request id, until a success clears last_error", async () => {
    const method = await methodFor(world, oidc);
    const { body } = await world.client.attempt(
      method,
      await oidc.credential(world, { subject: "JOB:ledger" }),
    );
    const refusal = await admin("GET", `/refusals/${body.request_id}`);
    expect(refusal).toMatchObject({
      method_id: method.id,
      reason: "subject_not_allowed",
      claims_verified: true,
    });
    expect(refusal.checks.map(({ name }) => name)).toEqual(
      expect.arrayContaining(["issuer", "signature", "audience", "expiry"]),
    );
    expect(failed(refusal)).toEqual([
      {
        name: "allowed_subjects",
        ok: false,
        expected: "^job:ledger$",
        presented: "JOB:ledger",
        hint: expect.stringContaining("letter case"),
      },
    ]);
    expect(
      (await admin("GET", `/methods/${method.id}/refusals?request_id=${body.request_id}`)).items,
    ).toEqual([refusal]);
    expect(await admin("GET", `/methods/${method.id}`)).toMatchObject({
      last_used_at: null,
      last_error: { request_id: body.request_id },
    });

    await world.client.attempt(method, await oidc.credential(world));
    expect(await admin("GET", `/methods/${method.id}`)).toMatchObject({
      last_used_at: expect.any(String),
      last_error: null,
    });
  });

  it("marks what an unverified token presented, and keeps logins to unknown methods", async () => {
    const method = await methodFor(world, oidc);
    const forged = await world.client.attempt(method, {
      oidc_token: tamper(await oidc.token(world), { sub: "job:forged" }),
    });
    expect(await admin("GET", `/refusals/${forged.body.request_id}`)).toMatchObject({
      reason: "bad_signature",
      claims_verified: false,
    });
    const unknown = await world.client.attempt({ id: 987_654 }, await oidc.credential(world));
    expect(await admin("GET", `/refusals/${unknown.body.request_id}`)).toMatchObject({
      reason: "unknown_method",
      method_id: null,
    });
  });

  it.each([
    ["a trailing slash", oidc, () => ({ expected_issuer: `${world.oidc.issuer}/` }), {}, "trailing slash"],
    ["the audience", oidc, () => ({}), { audience: "other" }, "set expected_audience"],
    [
      "GitHub's id-style subject",
      oidc,
      () => ({ allowed_subjects: ["repo:acme/app:.*"] }),
      { subject: "repo:acme@1/app@2:ref:main" },
      "GitHub puts ids",
    ],
    ["a missing format=full", gcp, () => ({}), { source: "gce-standard" }, "format=full"],
    [
      "a role path",
      aws,
      () => ({ allowed_arns: ["arn:aws:iam::111122223333:role/team/.*"] }),
      {},
      "role's path",
    ],
    [
      "clock skew",
      oidc,
      () => ({}),
      { claims: { nbf: Math.floor(Date.now() / 1000) + 86_400 } },
      "clock skew",
    ],
    [
      "a refused reviewer",
      k8sByReview,
      () => ({ reviewer_token: "expired-reviewer" }),
      {},
      "did not accept reviewer_token",
    ],
  ])("hints at %s", async (_name, workload, config, changes, hint) => {
    const explanation = await explain(
      await methodFor(world, workload, config()),
      await workload.credential(world, changes),
    );
    expect([explanation.allowed, failed(explanation)[0].hint]).toEqual([
      false,
      expect.stringContaining(hint),
    ]);
  });

  it("issues, consumes and records nothing in a dry run", async () => {
    const method = await methodFor(world, oidc, { single_use: true }, { max_logins_per_minute: 1 });
    const credential = await oidc.credential(world, { claims: { jti: randomUUID() } });
    await explain(method, { oidc_token: "garbage" });
    const explanation = await explain(method, credential);
    expect([explanation.allowed, JSON.stringify(explanation)]).toEqual([
      true,
      expect.not.stringContaining("eyJ"),
    ]);
    expect(await admin("GET", `/methods/${method.id}`)).toMatchObject({
      last_used_at: null,
      last_error: null,
    });
    expect(await world.client.verdict(method, credential)).toBe("200");
    expect((await explain(method, credential)).reason).toBe("credential_replayed");
  });

  it.each(WORKLOADS.slice(0, 7))("can reach what $name needs", async (workload) => {
    expect(await admin("POST", `/methods/${(await methodFor(world, workload)).id}/check`)).toMatchObject({
      ok: true,
      checks: [{ ok: true }],
    });
  });

  it("finds an issuer down although its keys are cached", async () => {
    const own = { ...world, oidc: await forThisTest(startOidcIssuer()) };
    const method = await methodFor(own, oidc);
    expect((await explain(method, await oidc.credential(own))).allowed).toBe(true);
    own.oidc.misbehave(() => new Response("upstream text", { status: 404 }));
    expect(await admin("POST", `/methods/${method.id}/check`)).toMatchObject({
      ok: false,
      checks: [{ hint: expect.stringContaining("answered 404") }],
    });
  });
}
