import type { TokenFormat } from "./configuration.ts";

/** The `workload` claim of an issued token. */
export interface Workload {
  /** The name of an identity type. */
  type: string;
  issuer: string;
  subject: string;
  [attribute: string]: string | undefined;
}

/** RFC 7800: what the holder must prove to use the token. */
export interface Confirmation {
  jkt?: string | undefined;
  "x5t#S256"?: string | undefined;
}

/** The claims that every issued token has (RFC 9068). A method's `token_claims` may add others. */
export interface TokenClaims {
  iss: string;
  aud: string;
  /** The method's `token_subject`, filled in. By default, `defaultSubject`. */
  sub: string;
  client_id: string;
  method_id: number;
  app_connection_id: number;
  scope: string;
  tags: string[];
  workload: Workload;
  iat: number;
  exp: number;
  jti: string;
  cnf?: Confirmation | undefined;
}

export const OUR_CLAIMS: readonly (keyof TokenClaims)[] = [
  "iss",
  "aud",
  "sub",
  "client_id",
  "method_id",
  "app_connection_id",
  "scope",
  "tags",
  "workload",
  "iat",
  "exp",
  "jti",
  "cnf",
];

/** With the method's id, so that two issuers never collide. Tokenferry knows a workload by this, whatever its `sub`. */
export function defaultSubject(methodId: number, { subject }: Pick<Workload, "subject">): string {
  return `${methodId}:${subject}`;
}

/** The header's `typ`. */
export function headerTypeOf(format: TokenFormat): "at+jwt" | "JWT" {
  return format === "access_token" ? "at+jwt" : "JWT";
}

export function tokenTypeOf({ cnf }: TokenClaims): "Bearer" | "DPoP" {
  return cnf?.jkt === undefined ? "Bearer" : "DPoP";
}
