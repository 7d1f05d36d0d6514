import { adminReach } from "../../net/address.ts";
import { callUpstream, type UpstreamCall, upstreamOutage } from "../../net/upstream.ts";
import { isObject, type JsonObject, tryParseJson } from "../../util/json.ts";
import { withoutTrailingSlash } from "../../util/text.ts";
import { onceForLogin, type VerifyContext } from "../common/verifier.ts";
import type { K8sConfig } from "./config.ts";

export function apiServerOf(config: K8sConfig): string {
  return withoutTrailingSlash(config.api_server_url ?? config.issuer);
}

/** A sealed reviewer token opens only for the server and CA that it was given for. */
export function reviewerDestination(config: K8sConfig): string {
  return JSON.stringify(["reviewer_token", apiServerOf(config), config.ca_cert_pem ?? null]);
}

/**
 * Asks the cluster about a token, and returns the review's `status`.
 * Undefined means that a token which had to review itself was not let in.
 */
export async function reviewToken(
  token: string,
  context: Omit<VerifyContext<K8sConfig>, "trail">,
): Promise<JsonObject | undefined> {
  const { ports, audiences } = context;
  const { config, sealed_reviewer_token: sealed } = context.method;
  const bearer = sealed ? await ports.sealer.open(sealed, reviewerDestination(config)) : token;
  const call: UpstreamCall = {
    name: "The cluster",
    outage: "cluster_unavailable",
    url: `${apiServerOf(config)}/apis/authentication.k8s.io/v1/tokenreviews`,
    method: "POST",
    headers: {
      authorization: `Bearer ${bearer}`,
      "content-type": "application/json",
      accept: "application/json",
    },
    body: JSON.stringify({
      apiVersion: "authentication.k8s.io/v1",
      kind: "TokenReview",
      spec: { token, audiences },
    }),
    caPem: config.ca_cert_pem,
    reach: adminReach(ports),
  };
  const sameReview = (): string => JSON.stringify([call.url, call.caPem, sealed && bearer, audiences]);
  const { status, text } = await onceForLogin(context, sameReview, () => callUpstream(ports.fetch, call));

  // 401 and 403 are about the reviewer. A bad token gets a 201 that says so.
  if (status === 401 && !sealed) return undefined;
  if (status === 401) {
    throw upstreamOutage(
      { ...call, outage: "reviewer_unauthorized" },
      "did not accept reviewer_token (401). It has expired, or its account was deleted: save a new one",
    );
  }
  if (status === 403) {
    const reviewer = sealed
      ? "the reviewer"
      : "the workload, which reviews itself because no reviewer_token is set,";
    throw upstreamOutage(
      { ...call, outage: "reviewer_forbidden" },
      `does not let ${reviewer} create TokenReviews (403). Bind that account to the ClusterRole system:auth-delegator`,
    );
  }
  if (status !== 201 && status !== 200) throw upstreamOutage(call, `answered ${status}`);

  const review = tryParseJson(text)?.value;
  if (!isObject(review) || !isObject(review.status)) throw upstreamOutage(call, "did not send a TokenReview");
  return review.status;
}
