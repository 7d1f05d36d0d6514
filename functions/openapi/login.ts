import type { Verifier } from "../../shared/identity/common/verifier.ts";
import { identityType, VERIFIERS } from "../../shared/identity/registry.ts";
import type { JsonObject } from "../../shared/util/json.ts";
import { LOGIN_PATH } from "../identity/login.ts";
import {
  INTEGER,
  json,
  object,
  operation,
  type Paths,
  publicDocument,
  ref,
  TEXT,
  TEXTS,
  TIME,
} from "./parts.ts";

function loginBody({ type, credentialField }: Verifier): JsonObject {
  const { schemas, required = [] } = identityType(type).moreLoginFields ?? {};
  const fields = {
    method_id: { type: ["integer", "string"], description: "Required, unless client_id is given." },
    client_id: TEXT,
    [credentialField]: TEXT,
    ...schemas,
    scope: { ...TEXT, description: "Fewer scopes than the method grants, separated by spaces." },
    tags: { ...TEXTS, description: "Fewer tags than the method has." },
    resource: { ...TEXT, description: "The audience of the connection that the token should be for." },
  };
  return {
    title: type,
    ...object(fields, [credentialField, ...required]),
  };
}

export const loginSchemas: Record<string, JsonObject> = {
  Login: { oneOf: VERIFIERS.map(loginBody) },
  Token: object({ cv_jwt: TEXT, expires_at: TIME, expires_in: INTEGER, token_type: TEXT, scope: TEXT }),
};

function loginOperation(summary: string, body: JsonObject): Paths[string] {
  return { post: operation({ summary, body, replies: { 200: json("The issued token.", ref("Token")) } }) };
}

export const loginPaths: Paths = {
  [LOGIN_PATH]: loginOperation("Log in with a credential of any type", ref("Login")),
  ...Object.fromEntries(
    VERIFIERS.map((verifier) => [
      `${LOGIN_PATH}/${verifier.type}`,
      loginOperation(`Log in with ${verifier.type}`, loginBody(verifier)),
    ]),
  ),
  "/.well-known/openid-configuration": publicDocument("OIDC discovery"),
  "/.well-known/oauth-authorization-server": publicDocument("OAuth metadata (RFC 8414)"),
  "/.well-known/jwks.json": publicDocument("The keys that verify issued tokens"),
  "/.well-known/spiffe-bundle.json": publicDocument("The same keys as a SPIFFE bundle, for JWT-SVIDs"),
  "/healthz": publicDocument("Whether the service is running"),
  "/openapi.json": publicDocument("This document"),
};
