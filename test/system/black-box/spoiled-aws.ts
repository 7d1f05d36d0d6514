import { describe, expect, it } from "vitest";
import { ACCOUNT, AWS_WORKLOADS, methodFor } from "../../support/workloads.ts";

const MINUTE = 60_000;

export function spoiledAws(world) {
  describe.each(AWS_WORKLOADS)("$name", (workload) => {
    const sign = (changes = {}) => workload.credential(world, changes);
    const role = (changes = {}) => world.sts.assumeRole({ account: ACCOUNT, role: "ledger-etl", ...changes });

    async function withAudienceHeader(signing) {
      const fields = await signing;
      return {
        ...fields,
        aws_signed_headers: { ...fields.aws_signed_headers, "x-cv-audience": world.issuer },
      };
    }

    async function withUrl(change) {
      const fields = await sign();
      const url = new URL(fields.aws_signed_url);
      change(url);
      return { ...fields, aws_signed_url: url.href };
    }

    const refusedWithoutSts = [
      ["for another audience", "wrong_audience", () => sign({ audience: "https://other.example" })],
      ["without an audience", "audience_not_signed", () => sign({ audience: undefined })],
      [
        "with the audience added after signing",
        "audience_not_signed",
        () => withAudienceHeader(sign({ audience: undefined })),
      ],
      [
        "for another server than the method's",
        "sts_host_not_allowed",
        () => sign({ endpoint: world.oidc.url }),
      ],
      ["for another path", "bad_sts_request", () => sign({ endpoint: `${world.sts.url}/other` })],
      [
        "for another action",
        "bad_sts_request",
        () => sign({ parameters: "Action=GetSessionToken&Version=2011-06-15" }),
      ],
      [
        "with a parameter of its own",
        "bad_sts_request",
        () => withUrl((url) => url.searchParams.append("RoleArn", "x")),
      ],
      [
        "with a second action",
        "bad_sts_request",
        () => withUrl((url) => url.searchParams.append("Action", "AssumeRole")),
      ],
      ["signed 20 minutes ago", "signature_expired", () => sign({ signedAt: Date.now() - 20 * MINUTE })],
      ["dated 20 minutes ahead", "signature_expired", () => sign({ signedAt: Date.now() + 20 * MINUTE })],
    ];

    const refusedAfterSts = [
      [
        "with the audience changed after signing",
        "sts_rejected",
        () => withAudienceHeader(sign({ audience: "other" })),
      ],
      [
        "signed with a wrong secret",
        "sts_rejected",
        () => sign({ credentials: { ...role(), secretAccessKey: "wrong" } }),
      ],
      [
        "with an unknown access key",
        "sts_rejected",
        () => sign({ credentials: { ...role(), accessKeyId: "ASIA0000000000000000" } }),
      ],
      [
        "without its session token",
        "sts_rejected",
        () => sign({ credentials: { ...role(), sessionToken: undefined } }),
      ],
      ["from an expired session", "sts_rejected", () => sign({ credentials: role({ ttlSeconds: -1 }) })],
      ["signed for another region", "sts_rejected", () => sign({ region: "eu-west-1" })],
      ["of another role", "arn_not_allowed", () => sign({ credentials: role({ role: "billing" }) })],
      [
        "of the same role name in another account",
        "arn_not_allowed",
        () => sign({ credentials: role({ account: "444455556666" }) }),
      ],
      [
        "of a session named like the role",
        "arn_not_allowed",
        () => sign({ credentials: role({ role: "x", session: "ledger-etl" }) }),
      ],
      [
        "of a user named like the role",
        "arn_not_allowed",
        () => sign({ credentials: world.sts.createUser({ account: ACCOUNT, name: "ledger-etl" }) }),
      ],
    ];

    async function outcome(spoil) {
      const method = await methodFor(world, workload);
      const callsSoFar = () => world.sts.requests.length + world.oidc.requests.length;
      const before = callsSoFar();
      const verdict = await world.client.verdict(method, await spoil());
      return { verdict, upstreamCalls: callsSoFar() - before };
    }

    it.each(refusedWithoutSts)("%s: %s, without any call", async (_fault, reason, spoil) => {
      expect(await outcome(spoil)).toEqual({ verdict: `401 ${reason}`, upstreamCalls: 0 });
    });

    it.each(refusedAfterSts)("%s: %s", async (_fault, reason, spoil) => {
      expect(await outcome(spoil)).toEqual({ verdict: `401 ${reason}`, upstreamCalls: 1 });
    });
  });
}
