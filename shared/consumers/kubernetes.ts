import { shellQuoted } from "../util/text.ts";
import { type Consumer, jsonInput, type Trust } from "./consumer.ts";

/** Or a template could give the name of one of the cluster's own users. */
const USER_PREFIX = "tokenferry:";

function authentication({ issuer, audience }: Trust): unknown {
  const authenticator = {
    issuer: { url: issuer, audiences: [audience] },
    claimValidationRules: [
      { expression: "!has(claims.cnf)", message: "The API server cannot check what a token is bound to." },
    ],
    claimMappings: { username: { claim: "sub", prefix: USER_PREFIX } },
  };
  return {
    apiVersion: "apiserver.config.k8s.io/v1",
    kind: "AuthenticationConfiguration",
    jwt: [authenticator],
  };
}

export const kubernetes: Consumer = {
  label: "Kubernetes",
  preset: {
    summary: "Call a cluster's API server with kubectl",
    audience: "urn:kubernetes:my-cluster",
    advice:
      "Give each cluster a connection with an audience of its own, or one could use the tokens for another.",
  },
  patterns: {},

  script: (trust) =>
    `# Give this file to kube-apiserver as --authentication-config. Before Kubernetes 1.34, write v1beta1 for v1.
cat > authentication.json ${jsonInput(authentication(trust))}

# Run it as an administrator of the cluster. It grants the role in kubectl's current namespace.
kubectl create rolebinding "\${BINDING:-${trust.name}}" --clusterrole="\${CLUSTER_ROLE:-view}" \\
  --user=${shellQuoted(USER_PREFIX + trust.subject[0])}`,
};
