import { Outage } from "../util/errors.ts";
import { awsType } from "./aws_iam/index.ts";
import { azureType } from "./azure_msi/index.ts";
import type { IdentityType } from "./common/identity-type.ts";
import type { Verifier } from "./common/verifier.ts";
import { gcpType } from "./gcp_iam/index.ts";
import { k8sType } from "./k8s_sa/index.ts";
import { oidcType } from "./oidc_generic/index.ts";
import { spiffeType } from "./spiffe/index.ts";

/** Every identity type, by the name of its folder. A handler for one type imports its own verifier, and stays small. */
export const IDENTITY_TYPES = {
  k8s_sa: k8sType,
  aws_iam: awsType,
  gcp_iam: gcpType,
  azure_msi: azureType,
  oidc_generic: oidcType,
  spiffe: spiffeType,
} satisfies Record<string, IdentityType>;

export type TypeName = keyof typeof IDENTITY_TYPES;

export const TYPE_NAMES = Object.keys(IDENTITY_TYPES) as TypeName[];
export const VERIFIERS: readonly Verifier[] = Object.values(IDENTITY_TYPES).map(({ verifier }) => verifier);

/** A method's type was checked when it was saved, but perhaps by a newer version. */
export function identityType(name: string): IdentityType {
  if (Object.hasOwn(IDENTITY_TYPES, name)) return IDENTITY_TYPES[name as TypeName];
  throw new Outage("store_unavailable", "A method has a type that this version does not know.");
}
