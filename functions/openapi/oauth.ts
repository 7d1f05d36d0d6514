import { GRANTS } from "../../shared/oauth/token-request.ts";
import type { JsonObject } from "../../shared/util/json.ts";
import { discoveryPaths } from "../http/document-paths.ts";
import {
  ANY_OBJECT,
  adminOperation,
  BOOLEAN,
  INTEGER,
  inPath,
  json,
  object,
  operation,
  type Paths,
  publicDocument,
  ref,
  TEXT,
} from "./parts.ts";

const TOKEN_PARAMETERS = [
  "client_id",
  "audience",
  "resource",
  "scope",
  "method_id",
  "tags",
  "subject_token",
  "subject_token_type",
  "requested_token_type",
  "client_assertion",
  "client_assertion_type",
  "assertion",
];

export const oauthSchemas: Record<string, JsonObject> = {
  OAuthTokenRequest: object(
    {
      grant_type: { enum: [...GRANTS.keys()] },
      ...Object.fromEntries(TOKEN_PARAMETERS.map((name) => [name, TEXT])),
    },
    ["grant_type"],
  ),
  OAuthToken: object(
    { access_token: TEXT, token_type: TEXT, expires_in: INTEGER, scope: TEXT, issued_token_type: TEXT },
    ["access_token", "token_type", "expires_in", "scope"],
  ),
  OAuthError: object({ error: TEXT, error_description: TEXT, request_id: TEXT }),
};

const error = "OAuthError";
const issued = { 200: json("The issued token.", ref("OAuthToken")) };
const form = ref("OAuthTokenRequest");
const oneToken = object({ token: TEXT });

export const oauthPaths: Paths = {
  "/oauth/token": {
    post: operation({ summary: "Get a token by RFC 8693 or RFC 7523", form, replies: issued, error }),
  },
  "/{tenant}/oauth2/v2.0/token": {
    post: operation({
      summary: "The same, at Entra's path",
      parameters: [inPath("tenant")],
      form,
      replies: issued,
      error,
    }),
  },
  "/{tenant}/v2.0/.well-known/openid-configuration": publicDocument(
    "Discovery, at Entra's path",
    inPath("tenant"),
  ),
  "/api/v2/oauth/token-exchange": {
    post: operation({
      summary: "Get a token as Tailscale's clients do",
      form: object({ client_id: TEXT, jwt: TEXT }),
      replies: issued,
    }),
  },
  "/oauth/introspect": {
    post: adminOperation({
      summary: "Ask whether a token is active (RFC 7662)",
      form: oneToken,
      replies: { 200: json("With the token's claims, if it is.", object({ active: BOOLEAN })) },
      error,
    }),
  },
  "/oauth/revoke": {
    post: operation({
      summary: "Revoke a token that you hold (RFC 7009)",
      form: oneToken,
      replies: { 200: json("Also for an unknown token.", ANY_OBJECT) },
      error,
    }),
  },
  // Paths here are relative to the issuer URL, so they are those of an issuer with no path of its own.
  ...Object.fromEntries(
    discoveryPaths("https://host", "/issuers/{name}").map((path) => [
      path,
      publicDocument("A hosted cluster issuer's discovery", inPath("name")),
    ]),
  ),
  "/issuers/{name}/openid/v1/jwks": publicDocument("A hosted cluster issuer's keys", inPath("name")),
};
