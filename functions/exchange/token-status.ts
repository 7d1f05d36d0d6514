import { readAuthorization, rejection } from "../../shared/binding/presented-token.ts";
import { MAX_LOGIN_BYTES } from "../../shared/login/request.ts";
import { tokenTypeOf } from "../../shared/model/token-claims.ts";
import { authenticateWorkload } from "../../shared/oauth/caller.ts";
import { requiredToken } from "../../shared/oauth/token-request.ts";
import { findActiveToken, revokeAsHolder } from "../../shared/oauth/token-status.ts";
import { isoTime } from "../../shared/util/time.ts";
import { jsonReply, type Routes, requestIdOf } from "../http/app.ts";
import { readForm } from "../http/body.ts";
import { tokenRequestOf } from "../http/holder.ts";
import { placeOf } from "../http/place.ts";
import { oauthErrorReply, withOAuthErrors } from "./oauth-reply.ts";

const INTROSPECT = "tokenferry:introspect";

export const tokenStatusRoutes: Routes = (app, services) => {
  app.post(
    "/oauth/introspect",
    withOAuthErrors(services, async (c) => {
      const request = tokenRequestOf(c, services);
      const presented = readAuthorization(request.authorization);
      const place = placeOf(c);
      const caller = await place.checkInTurn(() => authenticateWorkload(services, presented, request));
      if (!caller.scopes.includes(INTROSPECT)) {
        const { code, message, headers } = rejection(
          presented.scheme,
          "insufficient_scope",
          `The caller's token needs the scope ${INTROSPECT}.`,
          [INTROSPECT],
        );
        // 401 and not the usual 403: RFC 7662, section 2.3.
        return oauthErrorReply(c, { status: 401, code, message, headers });
      }
      place.enter("readers", `introspection by method ${caller.claims.method_id}`);
      const active = await findActiveToken(
        services,
        requiredToken(await readForm(c, MAX_LOGIN_BYTES), "token"),
      );
      return jsonReply(
        c,
        // Behind the claims, since a method's token_claims may have these names.
        active
          ? { ...active.claims, active: true, token_type: tokenTypeOf(active.claims) }
          : { active: false },
      );
    }),
  );

  app.post(
    "/oauth/revoke",
    withOAuthErrors(services, async (c) => {
      const claims = await revokeAsHolder(
        services,
        requiredToken(await readForm(c, MAX_LOGIN_BYTES), "token"),
      );
      if (claims) {
        services.log({
          event: "token_revoked",
          time: isoTime(services.now()),
          request_id: requestIdOf(c),
          method_id: claims.method_id,
          jti: claims.jti,
        });
      }
      // The same for a token that is not ours: RFC 7009, section 2.2.
      return jsonReply(c, {});
    }),
  );
};
