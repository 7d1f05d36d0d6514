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

/** The claims of an issued token (RFC 9068). */
export interface TokenClaims {
  iss: string;
  aud: string;
  /** `<method id>:<workload's subject>`, so that two issuers never collide. */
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

export function tokenTypeOf({ cnf }: TokenClaims): "Bearer" | "DPoP" {
  return cnf?.jkt === undefined ? "Bearer" : "DPoP";
}
