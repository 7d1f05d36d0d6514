import type { IdentityType } from "../common/identity-type.ts";
import { type K8sConfig, k8sConfig } from "./config.ts";
import { k8sConsole } from "./console.ts";
import { proposeForKubernetes, tightenForKubernetes } from "./proposal.ts";
import { k8sSaveChecks } from "./save-checks.ts";
import { k8sVerifier } from "./verifier.ts";

export const k8sType: IdentityType<K8sConfig> = {
  configSchema: k8sConfig,
  verifier: k8sVerifier,
  saveChecks: k8sSaveChecks,
  templates: {
    attributes: {
      subject: "system:serviceaccount:{{workload.namespace}}:{{workload.service_account}}",
      namespace: '{{claims."kubernetes.io".namespace}}',
      service_account: '{{claims."kubernetes.io".serviceaccount.name}}',
      service_account_uid: null,
      pod: null,
      pod_uid: null,
      node: null,
    },
  },
  propose: proposeForKubernetes,
  tighten: tightenForKubernetes,
  console: k8sConsole,
};
