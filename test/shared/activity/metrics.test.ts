import { expect, it, vi } from "vitest";
import { startOidcIssuer } from "../../../cli/demo/stand-ins/oidc.ts";
import { withEmbeddedMetrics } from "../../../functions/runtime/lambda/log.ts";
import { forThisTest } from "../../support/lifetime.ts";
import { namedAdmin, tokenFrom } from "../../support/oauth.ts";
import { startWorld } from "../../support/provider-world.ts";
import { startTestService } from "../../support/service.ts";
import { startWorker } from "../../support/worker.ts";
import { methodFor, oidc } from "../../support/workloads.ts";

it("counts and times logins, upstream calls and reviews for Prometheus, behind a token", async () => {
  const world = await startWorld({ oidc: startOidcIssuer });
  const { client } = world;
  const method = await methodFor(world, oidc);
  for (let n = 0; n < 3; n++) await tokenFrom(world, method);
  await client.login({ method_id: 999, oidc_token: 'a"} injected' });
  await client.send("/k8s/mutate", { method: "POST", body: "{}" });

  expect((await client.send("/metrics")).status).toBe(401);
  const { token } = await namedAdmin(world, "viewer");
  const lines = (await client.send("/metrics", { headers: { authorization: `Bearer ${token}` } })).text
    .trimEnd()
    .split("\n");
  expect(lines).toEqual(
    expect.arrayContaining([
      'tokenferry_logins_total{type="oidc_generic",outcome="allowed"} 3',
      'tokenferry_logins_total{type="unknown",outcome="refused"} 1',
      'tokenferry_login_duration_seconds_bucket{type="oidc_generic",outcome="allowed",le="+Inf"} 3',
      'tokenferry_upstream_duration_seconds_count{upstream="issuer",outcome="2xx"} 2',
      'tokenferry_webhook_duration_seconds_count{outcome="invalid"} 1',
    ]),
  );
  for (const line of lines)
    expect(line).toMatch(/^(# (HELP|TYPE) \w+ .+|\w+\{(\w+="[\w.+]+",?)+\} [\d.e-]+)$/);
  expect(
    (await (await forThisTest(startTestService({ publicMetrics: true }))).client.send("/metrics")).status,
  ).toBe(200);
});

it("embeds CloudWatch metrics in a Lambda's log line, and keeps its fields", () => {
  const entry = {
    event: "login",
    time: "2027-01-05T15:00:00.000Z",
    type: null,
    outcome: "refused",
    duration_ms: 1.5,
  };
  expect(withEmbeddedMetrics(entry)).toEqual({
    ...entry,
    login_type: "unknown",
    login_outcome: "refused",
    logins: 1,
    login_duration: 1.5,
    _aws: {
      Timestamp: 1799161200000,
      CloudWatchMetrics: [
        {
          Namespace: "Tokenferry",
          Dimensions: [["login_type", "login_outcome"]],
          Metrics: [
            { Name: "logins", Unit: "Count" },
            { Name: "login_duration", Unit: "Milliseconds" },
          ],
        },
      ],
    },
  });
});

it("logs each outside call of a Worker with its latency", async () => {
  const worker = await forThisTest(startWorker());
  const world = { ...worker, oidc: await forThisTest(startOidcIssuer()) };
  await tokenFrom(world, await methodFor(world, oidc));
  for (const upstream of ["issuer", "signer"]) {
    const line = {
      event: "upstream_call",
      upstream,
      outcome: "2xx",
      duration_ms: expect.any(Number),
      time: expect.any(String),
    };
    await vi.waitFor(() => expect(worker.logs()).toContainEqual(line), { timeout: 5000 });
  }
});
