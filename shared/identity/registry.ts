import { awsSettings } from "./aws_iam/save-checks.ts";
import { awsVerifier } from "./aws_iam/verifier.ts";
import { azureSettings } from "./azure_msi/save-checks.ts";
import { azureVerifier } from "./azure_msi/verifier.ts";
import type { TypeSettings } from "./common/save-checks.ts";
import type { TypeName, Verifier } from "./common/verifier.ts";
import { gcpSettings } from "./gcp_iam/save-checks.ts";
import { gcpVerifier } from "./gcp_iam/verifier.ts";
import { k8sSettings } from "./k8s_sa/save-checks.ts";
import { k8sVerifier } from "./k8s_sa/verifier.ts";
import { oidcSettings } from "./oidc_generic/save-checks.ts";
import { oidcVerifier } from "./oidc_generic/verifier.ts";
import { spiffeSettings } from "./spiffe/save-checks.ts";
import { spiffeVerifier } from "./spiffe/verifier.ts";

/** Every identity type. A handler for one type imports its own verifier instead, and stays small. */
export const IDENTITY_TYPES: Record<TypeName, { verifier: Verifier; settings: TypeSettings }> = {
  k8s_sa: { verifier: k8sVerifier, settings: k8sSettings },
  aws_iam: { verifier: awsVerifier, settings: awsSettings },
  gcp_iam: { verifier: gcpVerifier, settings: gcpSettings },
  azure_msi: { verifier: azureVerifier, settings: azureSettings },
  oidc_generic: { verifier: oidcVerifier, settings: oidcSettings },
  spiffe: { verifier: spiffeVerifier, settings: spiffeSettings },
};

export const TYPE_NAMES = Object.keys(IDENTITY_TYPES) as TypeName[];
export const VERIFIERS: readonly Verifier[] = Object.values(IDENTITY_TYPES).map(({ verifier }) => verifier);
