import type { UnverifiedJwt } from "../../jwt/decode.ts";
import { claimTexts } from "../../policy/claim-path.ts";
import { noteIf, type Proposal, text } from "../common/proposal.ts";

export function proposeForKubernetes({ claims }: UnverifiedJwt): Proposal | undefined {
  const [, namespace, account] =
    /^system:serviceaccount:([a-z0-9.-]+):([a-z0-9.-]+)$/.exec(text(claims.sub)) ?? [];
  if (!namespace || !account) return undefined;
  const issuer = text(claims.iss);
  const isForApiServer = claimTexts(claims, ["aud"]).some(
    (audience) => audience === issuer || audience.startsWith("https://kubernetes.default"),
  );
  return {
    name: `${namespace}-${account}`,
    config: { issuer, validation: "jwks", allowed_namespaces: [namespace], allowed_sa_names: [account] },
    notes: [
      "Unless Tokenferry can reach the issuer, paste the cluster's keys in jwks: kubectl get --raw /openid/v1/jwks",
      'Keys cannot show that a pod was deleted. For that, set validation: "token_review", api_server_url and reviewer_token.',
      ...noteIf(
        isForApiServer,
        "This token is for the cluster's API server, and so is any that the pod hands to others. Project one for Tokenferry alone.",
      ),
    ],
  };
}
