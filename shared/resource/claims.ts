import type { TypeName } from "../identity/registry.ts";
import type { TokenClaims as AnyTokenClaims, Workload } from "../model/token-claims.ts";

/** The claims of an issued token (RFC 9068), with the names that `workload.type` can have. */
export interface TokenClaims extends AnyTokenClaims {
  workload: Workload & { type: TypeName };
}
