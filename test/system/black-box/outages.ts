import { describe, expect, it } from "vitest";
import { startKubernetes } from "../../../cli/demo/stand-ins/kubernetes.ts";
import { startOidcIssuer } from "../../../cli/demo/stand-ins/oidc.ts";
import { startSpiffe } from "../../../cli/demo/stand-ins/spiffe.ts";
import { startSts, stsError } from "../../../cli/demo/stand-ins/sts.ts";
import { forThisTest } from "../../support/lifetime.ts";
import { aws, k8sByReview, methodFor, oidc, spiffe } from "../../support/workloads.ts";

const UPSTREAM_TEXT = "text-from-the-upstream";

const UPSTREAMS = [
  { workload: oidc, start: startOidcIssuer, reason: "issuer_unavailable" },
  { workload: spiffe, start: startSpiffe, reason: "issuer_unavailable" },
  { workload: k8sByReview, start: startKubernetes, reason: "cluster_unavailable" },
  { workload: aws, start: startSts, reason: "sts_unavailable" },
];

export function outages(world) {
  /** Logs in through a provider of its own, so that no cached key hides the fault. */
  async function expectOutage({ workload, start, reason }, fault) {
    const provider = await forThisTest(start());
    const own = { ...world, [workload.provider]: provider };
    provider.misbehave((request) => fault(request, provider));
    const reply = await world.client.attempt(await methodFor(own, workload), await workload.credential(own));

    expect(reply).toMatchObject({ status: 503, log: { outcome: "unavailable", reason } });
    expect(reply.body.request_id).toBe(reply.log.request_id);
    expect(reply.headers.get("retry-after")).toMatch(/^\d+$/);
    expect(reply.text + JSON.stringify(reply.log)).not.toContain(UPSTREAM_TEXT);
  }

  async function paddedPastOneMib(request, provider) {
    const reply = await provider.handle(request);
    return new Response((await reply.text()).padEnd(1024 * 1024 + 1), reply);
  }

  describe.each(UPSTREAMS)("for $workload.name", (upstream) => {
    it.each([
      ["a 500", () => new Response(UPSTREAM_TEXT, { status: 500 })],
      ["a 429", () => new Response(UPSTREAM_TEXT, { status: 429 })],
      [
        "a web page",
        () => new Response(`<html>${UPSTREAM_TEXT}</html>`, { headers: { "content-type": "text/html" } }),
      ],
      ["JSON of another shape", () => Response.json([UPSTREAM_TEXT])],
      ["a dropped connection", () => "drop"],
      ["a good reply of over 1 MiB", paddedPastOneMib],
    ])("%s is a 503 without the upstream's text", async (_name, fault) => {
      await expectOutage(upstream, fault);
    });

    it("a redirect is a 503, and is not followed", async () => {
      const calls = world.google.requests.length;
      await expectOutage(upstream, () => Response.redirect(world.google.jwksUri, 307));
      expect(world.google.requests).toHaveLength(calls);
    });
  });

  it("STS throttling is a 503, though it comes as a 400", async () => {
    const sts = UPSTREAMS.find(({ workload }) => workload === aws);
    await expectOutage(sts, (request) => stsError(request, 400, "Throttling", UPSTREAM_TEXT));
  });

  it("an upstream that never answers is a 503", async () => {
    await Promise.all(UPSTREAMS.map((upstream) => expectOutage(upstream, () => new Promise(() => {}))));
  });
}
