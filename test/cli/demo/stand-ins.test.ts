import { describe, expect, it } from "vitest";
import { SIGNING_FORMS } from "../../../cli/demo/stand-ins/aws-workload.ts";
import { startKubernetes } from "../../../cli/demo/stand-ins/kubernetes.ts";
import { startSts } from "../../../cli/demo/stand-ins/sts.ts";
import { forThisTest } from "../../support/lifetime.ts";
import { ACCOUNT, aws, LEDGER_API } from "../../support/workloads.ts";

// A lenient stand-in would let the service's mistakes pass. These are the checks that the service, being
// right, never runs into.

describe.each(SIGNING_FORMS)("STS, asked by %s,", (form) => {
  async function ask(changes = {}, headers = {}) {
    const sts = await forThisTest(startSts());
    const signed = await aws.credential({ sts, issuer: "https://id.example.com" }, { form, ...changes });
    const reply = await fetch(signed.aws_signed_url, {
      method: signed.aws_signed_method,
      headers: { ...signed.aws_signed_headers, ...headers },
      body: signed.aws_signed_body,
    });
    return { status: reply.status, text: await reply.text() };
  }

  const arn = `arn:aws:sts::${ACCOUNT}:assumed-role/ledger-etl/session-1`;

  it("answers in XML, or in JSON when that is accepted", async () => {
    expect((await ask()).text).toContain(`<Arn>${arn}</Arn>`);
    const { text } = await ask({}, { accept: "application/json" });
    expect(JSON.parse(text).GetCallerIdentityResponse.GetCallerIdentityResult.Arn).toBe(arn);
  });

  it.each([
    ["a stale signature", 403, "SignatureDoesNotMatch", { signedAt: Date.now() - 16 * 60_000 }],
    ["another region", 403, "SignatureDoesNotMatch", { region: "eu-west-1" }],
    [
      "an unknown key",
      403,
      "InvalidClientTokenId",
      { credentials: { accessKeyId: "AKIA0", secretAccessKey: "x" } },
    ],
    ["no version", 400, "InvalidAction", { parameters: "Action=GetCallerIdentity" }],
  ])("refuses %s with %i %s", async (_name, status, code, changes) => {
    expect(await ask(changes)).toEqual({ status, text: expect.stringContaining(`<Code>${code}</Code>`) });
  });
});

describe("TokenReview", () => {
  async function review(cluster, spec, bearer = cluster.reviewerToken) {
    const reply = await fetch(`${cluster.url}/apis/authentication.k8s.io/v1/tokenreviews`, {
      method: "POST",
      headers: { "content-type": "application/json", ...(bearer && { authorization: `Bearer ${bearer}` }) },
      body: JSON.stringify({ apiVersion: "authentication.k8s.io/v1", kind: "TokenReview", spec }),
    });
    return { code: reply.status, status: (await reply.json()).status };
  }

  it("authenticates a token only for an audience that it holds", async () => {
    const cluster = await forThisTest(startKubernetes());
    const token = await cluster.token({ ...LEDGER_API, audiences: ["a", "b"] });
    expect((await review(cluster, { token, audiences: ["b", "c"] })).status.audiences).toEqual(["b"]);
    for (const audiences of [["c"], undefined]) {
      const denied = { code: 201, status: { user: {}, error: expect.stringContaining("audiences") } };
      expect(await review(cluster, { token, audiences })).toEqual(denied);
    }
  });

  it("refuses an anonymous reviewer and an empty token", async () => {
    const cluster = await forThisTest(startKubernetes());
    expect((await review(cluster, { token: "x" }, null)).code).toBe(403);
    expect((await review(cluster, { token: "" })).code).toBe(400);
  });
});
