// tokenferry/resource: for the API that receives Tokenferry's tokens. It needs only fetch and WebCrypto.
export { certificateThumbprint } from "../binding/certificate.ts";
export { type ActionApproval, ApprovalError, type Approvals, createApprovals } from "./approvals.ts";
export type { TokenClaims } from "./claims.ts";
export { type MiddlewareOptions, requireToken, type TokenEnv } from "./middleware.ts";
export {
  createVerifier,
  type Demands,
  type Fetch,
  TokenError,
  type TokenVerifier,
  type VerifierOptions,
} from "./verifier.ts";
