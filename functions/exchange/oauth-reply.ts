import type { IssuedToken } from "../../shared/login/issue-token.ts";
import { tokenTypeOf } from "../../shared/model/token-claims.ts";
import type { Services } from "../../shared/services.ts";
import type { JsonObject } from "../../shared/util/json.ts";
import { asChallengeText } from "../../shared/util/text.ts";
import {
  type AppContext,
  jsonReply,
  logFailure,
  type PublicError,
  publicError,
  requestIdOf,
} from "../http/app.ts";
import { withRequestDeadline } from "../http/place.ts";

export function accessTokenReply(c: AppContext, { token, claims }: IssuedToken, more?: JsonObject): Response {
  const body = {
    access_token: token,
    token_type: tokenTypeOf(claims),
    expires_in: claims.exp - claims.iat,
    scope: claims.scope,
    ...more,
  };
  return jsonReply(c, body, 200, { pragma: "no-cache" });
}

/** RFC 6749, section 5.2. */
export function oauthErrorReply(c: AppContext, { status, code, message, headers }: PublicError): Response {
  const error =
    code === "payload_too_large" ? "invalid_request" : code === "unauthorized" ? "invalid_client" : code;
  const body = { error, error_description: asChallengeText(message), request_id: requestIdOf(c) };
  // A client that authenticated in the header is owed a 401 with a challenge.
  if (code === "invalid_client" && /^Basic /i.test(c.req.header("authorization") ?? "")) {
    return jsonReply(c, body, 401, { "www-authenticate": 'Basic realm="tokenferry"' });
  }
  return jsonReply(c, body, status, headers);
}

/** For OAuth routes outside the login pipeline, whose failures nothing else logs. */
export function withOAuthErrors(
  services: Services,
  handler: (c: AppContext) => Promise<Response>,
): (c: AppContext) => Promise<Response> {
  return (c) =>
    withRequestDeadline(c, () => handler(c)).catch((error: unknown) => {
      logFailure(c, services, error);
      return oauthErrorReply(c, publicError(c, services, error));
    });
}
