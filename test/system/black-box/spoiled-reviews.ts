import { expect, it, onTestFinished } from "vitest";
import { createSigningKey } from "../../../cli/demo/stand-ins/signing-keys.ts";
import { resign, secondsFromNow, tamper } from "../../support/tokens.ts";
import { k8sByReview, LEDGER_API, methodFor } from "../../support/workloads.ts";

export function spoiledReviews(world) {
  const mint = (request = {}) => k8sByReview.token(world, request);
  const withClaims = async (claims) => resign(await mint(), world.kubernetes.keys.current, claims);

  async function mintThen(change) {
    const token = await mint();
    change();
    return token;
  }

  function reviewedAs(status) {
    const review = { apiVersion: "authentication.k8s.io/v1", kind: "TokenReview", status };
    onTestFinished(() => world.kubernetes.recover());
    return mintThen(() => world.kubernetes.misbehave(() => Response.json(review, { status: 201 })));
  }

  // [what is wrong, the reason, the spoiled token, changes to the method's config]
  const rows = [
    ["not a JWT", "malformed_token", () => "not-a-jwt"],
    [
      "signed by a stranger",
      "token_review_denied",
      async () => resign(await mint(), await createSigningKey("ES256")),
    ],
    ["changed after signing", "token_review_denied", async () => tamper(await mint(), { jti: "other" })],
    ["from another issuer", "wrong_issuer", () => withClaims({ iss: "https://other.example" })],
    ["for another audience", "wrong_audience", () => mint({ audiences: ["https://other.example"] })],
    ["meant for the API server", "wrong_audience", () => mint({ audiences: undefined })],
    ["without an expiry", "missing_expiry", () => withClaims({ exp: undefined })],
    ["expired", "token_expired", () => withClaims({ exp: secondsFromNow(-120) })],
    [
      "of a deleted pod",
      "token_review_denied",
      () => mintThen(() => world.kubernetes.deletePod("ledger", "api-0")),
    ],
    [
      "of a deleted account",
      "token_review_denied",
      () => mintThen(() => world.kubernetes.deleteServiceAccount(LEDGER_API)),
    ],
    ["from another namespace", "namespace_not_allowed", () => mint({ namespace: "ledger-dev" })],
    ["of another service account", "service_account_not_allowed", () => mint({ name: "default" })],
    [
      "of another pod",
      "claim_not_allowed",
      mint,
      { custom_claim_rules: { '"kubernetes.io".pod.name': "web-*" } },
    ],
    ["unable to review itself", "self_review_rejected", mint, { reviewer_token: undefined }],
    [
      "that the cluster knows as a user, not a service account",
      "bad_subject",
      () =>
        reviewedAs({
          authenticated: true,
          audiences: [world.issuer],
          user: { username: "ledger:ledger-api" },
        }),
    ],
  ];

  for (const [fault, reason, spoil, config] of rows) {
    it(`${fault}: ${reason}`, async () => {
      const method = await methodFor(world, k8sByReview, config);
      expect(await world.client.verdict(method, { k8s_token: await spoil() })).toBe(`401 ${reason}`);
    });
  }
}
